//! Which files keep the entry point of a link that has left the settings. The lab shows what routers make of them.

use evenkeel::internals::model::FormerLink;
use evenkeel::internals::policy::Publication;

use crate::bench::{Bench, plan, policy, publish};

fn with_former(links: &[(&str, Option<&str>, Option<&str>)]) -> Publication {
    let former = |&(name, router, successor): &(&str, Option<&str>, Option<&str>)| FormerLink {
        name: name.into(),
        router: router.map(str::to_owned),
        successor: successor.map(Into::into),
    };
    Publication { former_links: links.iter().map(former).collect(), ..plan(1) }
}

#[tokio::test]
async fn an_entry_point_stays_on_its_router_and_follows_every_rename() {
    let bench = Bench::new();
    bench.write(
        "names.j2",
        "{% for link in links if link.former %}{{ link.name }}={{ link.ranks[0].ipv4 | join }} {% endfor %}",
    );
    let entry = |path: &str, more: &str| policy("template", path, &format!("template = 'names.j2'\n{more}"));
    let publisher =
        bench.start(&(entry("one", "router = 'edge1'") + &entry("two", "router = 'edge2'") + &entry("all", "")));
    let publication = with_former(&[
        ("first", Some("edge1"), Some("second")),
        ("second", Some("edge1"), Some("transit-a")),
        ("removed", Some("edge2"), None),
        ("removed", Some("edge2"), None),
        ("lost", Some("edge9"), None),
        ("circle", None, Some("circle")),
        // It has moved to edge1, where its name is in use.
        ("transit-a", Some("edge2"), None),
    ]);
    publish(&publisher, publication).await;
    assert_eq!(bench.read("one"), "first=100.64.1.0/24 second=100.64.1.0/24 lost= circle= ");
    assert_eq!(bench.read("two"), "removed= lost= circle= transit-a= ");
    assert_eq!(bench.read("all"), "first=100.64.1.0/24 second=100.64.1.0/24 removed= lost= circle= ");
    publish(&publisher, plan(1)).await;
    assert_eq!(bench.read("all"), "");
}

#[tokio::test]
async fn formats_without_entry_points_do_not_change() {
    let bench = Bench::new();
    let publisher = bench.start(&(policy("openbgpd", "openbgpd", "") + &policy("json", "json", "")));
    publish(&publisher, plan(1)).await;
    publish(&publisher, with_former(&[("old", None, Some("transit-a")), ("removed", None, None)])).await;
    assert!(publisher.status().iter().all(|status| status.current && status.published == 1));
}
