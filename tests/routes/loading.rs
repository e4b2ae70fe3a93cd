//! When a BMP table counts as whole, which view is used, and what a lost connection does.

use std::collections::BTreeMap;
use std::sync::Arc;

use evenkeel::internals::model::{Family, LinkId, PrefixId};
use evenkeel::internals::routes::encode::Speaker;

use crate::support::*;

fn doubt(border: &Border) -> String {
    border.status().doubt.unwrap_or_default()
}

#[test]
fn nothing_is_planned_until_every_neighbours_table_has_ended() {
    let border = Border::new("");
    assert_eq!(doubt(&border), "no source has a table yet");
    let last = neighbor(3);
    let first = [up(&last), table(&neighbor(1), &[P]), table(&neighbor(2), &[P]), announce(&last, POST, &[P])];
    let mut session = border.connect("edge", &first);
    assert_eq!(doubt(&border), "edge@127.0.0.1 is still sending its tables");
    assert_eq!(border.order(P), "ab");
    border.send(&mut session, &[end(&last, POST)]);
    assert_eq!((doubt(&border).as_str(), border.order(P).as_str()), ("", "abc"));
}

#[test]
fn a_router_that_tells_of_its_neighbours_one_by_one_is_waited_for() {
    let mut border = Border::new("");
    let _session = border.connect("edge", &[table(&neighbor(1), &[P])]);
    border.wait(4);
    assert_ne!(doubt(&border), "");
    border.wait(1);
    assert_eq!((doubt(&border).as_str(), border.counts()), ("", vec![Some(1), None, None]));
}

#[test]
fn without_end_of_rib_growth_holds_planning_off_but_churn_does_not() {
    let mut border = Border::new("");
    let (one, two) = (neighbor(1), neighbor(2));
    let mut session = border.connect("edge", &[up(&one), up(&two)]);
    for step in 0..10 {
        border.send(&mut session, &[one.announce(POST, &via(&one, 2), &many(step * 500..step * 500 + 500))]);
        border.wait(3);
        assert!(!border.status().links[1][0].loaded, "the second neighbour is still waiting for its turn");
    }
    for step in 0..2 {
        assert_ne!(doubt(&border), "");
        let churn = [one.withdraw(POST, &many(0..9)), one.announce(POST, &via(&one, 3), &many(0..9))];
        border
            .send(&mut session, &[churn.concat(), one.announce(POST, &via(&one, 3), &many(6000 + step..6001 + step))]);
        border.wait(1);
    }
    assert_eq!((doubt(&border).as_str(), border.counts()), ("", vec![Some(5002), Some(0), None]));
}

#[test]
fn a_table_that_never_stops_growing_is_used_after_the_timeout() {
    let mut border = Border::new("load_timeout = '20s'");
    let one = neighbor(1);
    let mut session = border.connect("edge", &[up(&one)]);
    for step in 0..20 {
        assert_ne!(doubt(&border), "");
        border.send(&mut session, &[one.announce(POST, &via(&one, 2), &many(step..step + 1))]);
        border.wait(1);
    }
    assert_eq!((doubt(&border).as_str(), border.counts()[0]), ("", Some(20)));
}

#[test]
fn tables_that_start_long_after_peer_up_are_still_waited_for() {
    let mut border = Border::new("");
    let [one, two, three] = [1, 2, 3].map(neighbor);
    let mut session = border.connect("edge", &[up(&one), up(&two), up(&three)]);
    border.wait(30);
    border.send(&mut session, &[announce(&one, POST, &[P]), end(&one, POST)]);
    assert_ne!(doubt(&border), "", "two more tables may follow");
    border.wait(2);
    border.send(&mut session, &[announce(&two, POST, &[P]), announce(&three, POST, &[P])]);
    border.wait(4);
    assert_ne!(doubt(&border), "");
    border.wait(1);
    assert_eq!((doubt(&border).as_str(), border.order(P).as_str()), ("", "abc"));
}

#[test]
fn peer_down_flushes_at_once_and_a_returning_neighbour_counts_once_its_table_is_in() {
    let mut border = Border::new("");
    let mut session = border.connect_all();
    let two = neighbor(2);
    let trailing = announce(&two, POST, &[Q]);
    border.send(&mut session, &[two.peer_down(), two.peer_down(), neighbor(9).peer_down(), trailing]);
    assert_eq!((border.counts(), border.order(Q)), (vec![Some(2), None, Some(2)], "ac".to_owned()));
    border.wait(400);
    // As with FRR: the routes come a while after Peer Up, and with no End-of-RIB.
    border.send(&mut session, &[up(&two)]);
    border.wait(8);
    border.send(&mut session, &[announce(&two, POST, &[P])]);
    border.wait(4);
    let status = border.status();
    assert!(status.links[1][0].session_up && !status.links[1][0].loaded && status.doubt.is_none());
    assert_eq!(border.order(P), "ac");
    border.wait(1);
    assert_eq!([border.order(P), border.order(Q)], ["abc", "ac"]);
}

#[test]
fn one_family_fails_alone_and_a_repeated_peer_up_flushes_nothing() {
    let border = Border::new("");
    let mut session = border.connect_all();
    let over_ipv6 = Speaker::new("fd00:1::2".parse().unwrap(), 64501);
    border.send(&mut session, &[table(&over_ipv6, &[V6]), up(&over_ipv6), neighbor(1).peer_down()]);
    let [ipv4, ipv6] = &border.status().links[0];
    assert_eq!((ipv4.session_up, ipv4.routes, ipv6.session_up, ipv6.routes), (false, 0, true, 1));
    assert_eq!(border.routes.snapshot(border.now).links().map(|links| links.len()), [2, 1]);
}

#[test]
fn a_lost_connection_keeps_its_routes_and_the_next_sweeps_what_it_leaves_out() {
    let mut border = Border::new("");
    border.connect_all().close(border.now);
    border.wait(100);
    let status = border.status();
    assert!(status.feeds[0].stale && !status.feeds[0].connected && status.doubt.is_none());
    let (one, two) = (neighbor(1), neighbor(2));
    let mut session = border.connect("edge", &[up(&one), up(&two)]);
    border.wait(60);
    border.send(&mut session, &[announce(&one, POST, &[P])]);
    assert_eq!((border.counts(), doubt(&border)), (vec![Some(2); 3], String::new()));
    border.send(&mut session, &[end(&one, POST), announce(&two, POST, &[P, Q]), end(&two, POST)]);
    assert_eq!(border.counts(), [Some(1), Some(2), Some(2)]);
    border.wait(5);
    let status = border.status();
    assert_eq!(border.counts(), [Some(1), Some(2), None]);
    assert!(status.feeds.len() == 1 && !status.feeds[0].stale && status.routes == 3);
}

#[test]
fn a_pause_between_a_returning_routers_tables_sweeps_nothing() {
    let mut border = Border::new("");
    border.connect_all().close(border.now);
    let mut session = border.connect("edge", &[1, 2, 3].map(|number| up(&neighbor(number))));
    for (from, counts) in [(neighbor(1), [1, 2, 2]), (neighbor(2), [1, 1, 2])] {
        border.send(&mut session, &[announce(&from, POST, &[P]), end(&from, POST)]);
        border.wait(30);
        assert_eq!((border.counts(), doubt(&border)), (counts.map(Some).to_vec(), String::new()));
    }
    border.wait(240);
    assert_eq!(border.counts(), [1, 1, 0].map(Some));
}

#[test]
fn a_router_that_stays_away_holds_the_policy_until_it_returns_or_its_links_are_removed() {
    let mut border = Border::new("stale_time = '30s'");
    border.connect_all().close(border.now);
    border.wait(20);
    // A connection that gets no table across renews nothing.
    border.connect("edge", &[up(&neighbor(1)), announce(&neighbor(1), POST, &[P])]).close(border.now);
    border.wait(9);
    assert_eq!((border.order(Q), doubt(&border)), ("abc".to_owned(), String::new()));
    border.wait(1);
    assert_eq!(doubt(&border), "edge@127.0.0.1 has been away for longer than `stale_time`");
    assert_eq!((border.counts(), border.order(Q)), (vec![Some(2); 3], "abc".to_owned()), "the last routes stay");
    border.connect_all().close(border.now);
    border.wait(30);

    let _other = border.connect("other", &[table(&neighbor(7), &[P])]);
    border.routes.reconfigure(&settings("", "[[links]]\nname = 'z'\ncapacity = 1\nneighbors = '10.0.7.2'"));
    border.wait(300);
    assert_eq!((doubt(&border), border.status().feeds.len()), (String::new(), 1));
}

#[test]
fn a_connection_lost_in_its_first_table_is_not_planned_from() {
    let mut border = Border::new("");
    let two = neighbor(2);
    border.connect("edge", &[table(&neighbor(1), &[P]), up(&two), announce(&two, POST, &[P])]).close(border.now);
    border.wait(20);
    assert_eq!(doubt(&border), "edge@127.0.0.1 was lost before its tables were in");
}

#[test]
fn post_policy_is_used_where_it_is_sent_unless_the_settings_say_otherwise() {
    let mut border = Border::new("");
    let [one, two, three] = [1, 2, 3].map(neighbor);
    let pre = [one, two, three].map(|from| [up(&from), announce(&from, PRE, &[P, Q]), end(&from, PRE)].concat());
    let mut session = border.connect("edge", &pre);
    assert_ne!(doubt(&border), "", "GoBGP sends the second view after all of the first");
    border.send(&mut session, &[announce(&one, POST, &[P]), end(&one, POST), end(&two, POST)]);
    border.wait(1);
    assert_eq!((doubt(&border).as_str(), border.counts()), ("", vec![Some(1), Some(0), Some(2)]));

    // All its routes are rejected, so the new session shows nothing of the post-policy view.
    border.send(&mut session, &[two.peer_down(), up(&two), announce(&two, PRE, &[P, Q])]);
    border.wait(400);
    assert_eq!(border.counts()[1], Some(0));

    border.send(&mut session, &[announce(&three, POST, &[P])]);
    assert_eq!(border.counts()[2], Some(2), "a view that is turned on later takes over once it is whole");
    border.wait(5);
    assert_eq!(border.counts()[2], Some(1));

    border.routes.reconfigure(&settings("[[routes.routers]]\nname = 'edge'\nview = 'pre-policy'", LINKS));
    assert_eq!(border.counts(), [Some(2); 3]);
}

#[test]
fn a_router_that_stops_sending_post_policy_is_followed() {
    let mut border = Border::new("");
    border.connect_all().close(border.now);
    let pre = [1, 2, 3].map(neighbor).map(|from| [up(&from), announce(&from, PRE, &[P]), end(&from, PRE)].concat());
    let _session = border.connect("edge", &pre);
    for _ in 0..5 {
        assert_eq!(border.counts(), [Some(2); 3]);
        border.wait(1);
    }
    assert_eq!(border.counts(), [Some(1); 3]);
}

#[test]
fn ipv6_routes_that_come_as_post_policy_withdrawals_are_warned_of() {
    let mut border = Border::new("");
    let mut session = border.connect_all();
    border.wait(5);
    assert_eq!(border.warnings(), "");
    let six = Speaker::new("fd00:2::2".parse().unwrap(), 64502);
    let peer_up = six.peer_up(&router(1), &[Family::Ipv6]);
    border.send(&mut session, &[peer_up, six.withdraw(POST, &nets(&[V6])), announce(&six, PRE, &[V6])]);
    border.wait(5);
    assert!(border.warnings().contains("neighbour fd00:2::2: most of its IPv6 routes came as post-policy withdrawals"));
}

#[test]
fn a_snapshot_stays_as_it_was_and_shares_its_index_while_the_prefixes_do() {
    let border = Border::new("");
    let mut session = border.connect_all();
    let one = neighbor(1);
    let before = border.routes.snapshot(border.now);
    border.send(&mut session, &[announce(&one, POST, &["10.0.0.0/8"]), one.withdraw(POST, &nets(&["10.0.0.0/8", P]))]);
    assert!(Arc::ptr_eq(before.prefixes(), border.routes.snapshot(border.now).prefixes()));
    border.send(&mut session, &[1, 2, 3].map(|number| neighbor(number).withdraw(POST, &nets(&[P]))));
    border.send(&mut session, &[announce(&one, POST, &["10.0.0.0/8"])]);
    assert_eq!(border.routes.snapshot(border.now).prefixes().prefixes(), nets(&["10.0.0.0/8", Q]));
    let id = before.prefixes().find(P.parse().unwrap()).unwrap();
    assert_eq!(before.decide(id, before.links()[0]).offers.len(), 3);
}

#[test]
fn snapshots_follow_random_churn_in_both_families() {
    let mut rng = fastrand::Rng::with_seed(5);
    let border = Border::new("");
    let mut session = border.connect("edge", &[1, 2, 3].map(|number| table(&neighbor(number), &[])));
    border.send(&mut session, &[1, 2, 3].map(|number| neighbor(number).end_of_rib(POST, Family::Ipv6)));
    let mut expected = BTreeMap::new();
    for _ in 0..60 {
        for _ in 0..40 {
            let (from, hops, byte, length) = (neighbor(rng.u8(1..4)), rng.usize(..3), rng.u8(..16), rng.u8(16..24));
            let text = if rng.bool() { format!("{byte}.0.0.0/{length}") } else { format!("{byte}::/{length}") };
            let prefixes = nets(&[&text]);
            let change = if hops == 0 {
                from.withdraw(POST, &prefixes)
            } else {
                from.announce(POST, &via(&from, hops), &prefixes)
            };
            border.send(&mut session, &[change]);
            expected.insert((prefixes[0], from.address), hops as u32);
        }
        expected.retain(|_, hops| *hops > 0);
        let snapshot = border.routes.snapshot(border.now);
        let actual = (0..).zip(snapshot.prefixes().prefixes()).flat_map(|(id, prefix)| {
            let offers = snapshot.decide(PrefixId(id), LinkId::first(3).collect()).offers;
            assert!(!offers.is_empty());
            offers.into_iter().map(|offer| ((*prefix, offer.neighbor), offer.as_hops))
        });
        assert_eq!(actual.collect::<BTreeMap<_, _>>(), expected);
    }
}

#[test]
fn a_link_counts_each_prefix_once_over_its_neighbours() {
    for size in [10, 15_000] {
        let mut border = Border::new("");
        let whole =
            |from: Speaker, range| [up(&from), from.announce(POST, &via(&from, 1), &many(range)), end(&from, POST)];
        let tables = [whole(neighbor(3), 0..size).concat(), whole(neighbor(33), size - 4..2 * size).concat()];
        let mut session = border.connect("edge", &tables);
        assert_eq!(border.counts()[2], Some(2 * u64::from(size)));
        border.send(&mut session, &[neighbor(3).withdraw(POST, &many(size - 6..size))]);
        border.wait(1);
        assert_eq!(border.counts()[2], Some(2 * u64::from(size) - 2));
    }
}
