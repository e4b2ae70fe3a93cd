use super::*;
use crate::routes::FeedStatus;

struct Bench {
    settings: Settings,
    service: LinkService,
    routes: RouteStatus,
    now: Instant,
}

impl Bench {
    fn new(service: LinkService) -> Bench {
        let text = "routes = {mrt = 'x', hold_down = '180s', hold_up = '60s'}\ndemand.files = 'y'\n\
                    links = [{name = 'a', capacity = '1G', neighbors = '192.0.2.1'}]";
        let routes = RouteStatus { links: vec![Default::default()], ..Default::default() };
        Bench { settings: Settings::parse(text, "/".as_ref()).unwrap(), service, routes, now: Instant::now() }
    }

    /// Runs with IPv4 up or down, and returns its standing at the end.
    fn run(&mut self, up: bool, seconds: u32) -> ServiceState {
        self.routes.links[0][0] = FamilyStatus { session_up: up, loaded: up, routes: up.into(), ..Default::default() };
        for _ in 0..seconds {
            self.now += Duration::from_secs(1);
            self.service.update(&self.settings, &self.routes, self.now);
        }
        self.service.standing(&"a".into(), Family::Ipv4)
    }

    fn in_service() -> Bench {
        let mut bench = Bench::new(LinkService::default());
        assert_eq!(bench.run(true, 1), ServiceState::InService);
        bench
    }
}

#[test]
fn a_short_failure_never_takes_the_link_out() {
    let mut bench = Bench::in_service();
    assert_eq!(bench.run(false, 179), ServiceState::Holding);
    assert!(bench.service.hold(&bench.settings).unwrap().contains("a (ipv4) is down"));
    assert_eq!(bench.run(true, 60), ServiceState::Holding);
    assert_eq!(bench.run(true, 1), ServiceState::InService);
    assert_eq!(bench.service.hold(&bench.settings), None);
    assert_eq!(bench.service.standing(&"a".into(), Family::Ipv6), ServiceState::Unseen);
}

#[test]
fn each_long_failure_doubles_the_wait_until_an_hour_has_passed() {
    let mut bench = Bench::in_service();
    for (calm, wait) in [(1, 60), (1, 120), (1, 240), (3600, 60)] {
        bench.run(true, calm);
        assert_eq!(bench.run(false, 180), ServiceState::Holding);
        assert_eq!(bench.run(false, 1), ServiceState::Out);
        assert_eq!(bench.service.hold(&bench.settings), None);
        assert_eq!(bench.run(true, wait), ServiceState::Out);
        assert_eq!(bench.run(true, 1), ServiceState::InService);
    }
}

#[test]
fn a_flapping_link_goes_out_once_and_stays_out() {
    let mut bench = Bench::in_service();
    let mut standings: Vec<_> = (0..100).map(|turn| bench.run(turn % 2 == 1, 20)).collect();
    standings.dedup();
    assert_eq!(standings, [ServiceState::Holding, ServiceState::Out]);
}

#[test]
fn a_lost_feed_is_not_a_link_failure() {
    let mut bench = Bench::in_service();
    bench.routes.links[0][1].doubt = Some("the router is away".into());
    assert_eq!(bench.run(false, 1000), ServiceState::InService);
}

#[test]
fn after_a_restart_the_hold_down_starts_when_the_feed_is_back() {
    let served = [ServedFamily { link: "a".into(), family: Family::Ipv4, feed: Some("edge1".into()) }];
    let mut bench = Bench::new(LinkService::resuming(&served));
    assert_eq!(bench.run(false, 1000), ServiceState::Awaited);
    assert!(bench.service.hold(&bench.settings).unwrap().contains("edge1"));
    bench.routes.feeds.push(FeedStatus { name: "edge1".into(), ..Default::default() });
    assert_eq!(bench.run(false, 180), ServiceState::Awaited);
    assert_eq!(bench.run(false, 1), ServiceState::Out);

    let mut bench = Bench::new(LinkService::resuming(&served));
    assert_eq!(bench.run(true, 1), ServiceState::InService);
    assert_eq!(bench.service.served(&bench.settings), served);
}
