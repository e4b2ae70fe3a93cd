use std::sync::Arc;

use super::*;
use crate::model::{Family, Rankings};

fn rankings(link: &str) -> Arc<Rankings> {
    Arc::new([("192.0.2.0/24".parse().unwrap(), vec![link.into()])].into())
}

fn adopt(store: &Store, stored: &mut StoredState, link: &str) {
    let plan = stored.next_plan(rankings(link), Reason::Improved, None, 1.5);
    store.save(None, Some(&plan)).unwrap();
    stored.remember(plan);
}

#[test]
fn the_history_is_bounded_and_survives_reopening() {
    let folder = tempfile::tempdir().unwrap();
    let (store, mut before) = Store::open(folder.path()).unwrap();
    (1..=HISTORY + 3).for_each(|turn| adopt(&store, &mut before, &format!("link{turn}")));
    drop(store);
    let (store, stored) = Store::open(folder.path()).unwrap();
    assert_eq!(stored.history, before.history);
    assert_eq!(fs::read_dir(folder.path()).unwrap().count(), HISTORY);
    assert_eq!(stored.current.unwrap().rankings, rankings(&format!("link{}", HISTORY + 3)));
    assert_eq!(store.plan(4).unwrap().rankings, rankings("link4"));
    assert!(matches!(store.plan(3), Err(StateError::NoSuchPlan(3))));
}

/// These bytes are what the first release stored. They must stay readable.
#[test]
fn version_1_opens_whole() {
    let folder = tempfile::tempdir().unwrap();
    fs::write(folder.path().join("controls.json"), r#"{"version":1,"frozen":true,"drained":["b"]}"#).unwrap();
    let plan = r#"{"version":1,"summary":{"id":7,"adopted_at":1797726539.5,"reason":"rollback","restores":5,"steered":1,
        "changed":1,"moved_share":0.25},"served":[{"link":"a","family":"ipv4","feed":"edge1"}],"rankings":{"192.0.2.0/24":["a"]}}"#;
    fs::write(folder.path().join("plan-00000007.json"), plan).unwrap();
    let (_, stored) = Store::open(folder.path()).unwrap();
    assert_eq!(stored.controls, Controls { frozen: true, drained: ["b".into()].into(), ..Controls::default() });
    let current = stored.current.unwrap();
    assert_eq!((current.summary.reason, current.summary.restores, stored.last_id), (Reason::Rollback, Some(5), 7));
    assert_eq!((&current.rankings, current.served[0].family), (&rankings("a"), Family::Ipv4));
}

#[test]
fn a_damaged_newest_plan_is_set_aside_and_no_older_one_stands_in() {
    for damage in [|text: String| text[..40].to_owned(), |text: String| text.replace("192.0.2.0", "192.0.2.1")] {
        let folder = tempfile::tempdir().unwrap();
        let (store, mut stored) = Store::open(folder.path()).unwrap();
        adopt(&store, &mut stored, "a");
        adopt(&store, &mut stored, "b");
        drop(store);
        let newest = files::plan_path(folder.path(), 2);
        fs::write(&newest, damage(fs::read_to_string(&newest).unwrap())).unwrap();
        for damaged in [1, 0] {
            let (_, stored) = Store::open(folder.path()).unwrap();
            assert_eq!((stored.damaged, stored.current, stored.history.len(), stored.last_id), (damaged, None, 1, 2));
        }
        assert_eq!(fs::read_dir(folder.path()).unwrap().count(), 2, "the damaged file is kept");
    }
}

#[test]
fn a_newer_release_s_state_is_refused_and_left_alone() {
    let folder = tempfile::tempdir().unwrap();
    fs::write(folder.path().join("controls.json"), r#"{"version":2}"#).unwrap();
    assert!(matches!(Store::open(folder.path()), Err(StateError::Newer { version: 2, .. })));
    assert!(folder.path().join("controls.json").exists());
}
