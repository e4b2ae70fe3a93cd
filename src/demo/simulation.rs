//! The simulated routers at work.

use std::io::{self, Write};
use std::net::{Ipv4Addr, SocketAddr, TcpStream, UdpSocket};
use std::path::Path;
use std::time::{Duration, Instant};

use serde::Deserialize;

use super::JSON_POLICY;
use super::border::{Destination, LINKS, ROUTERS, destinations, interface, neighbor};
use crate::demand::encode::{Flow, ipfix};
use crate::model::{Family, LinkName, Rankings};
use crate::routes::View;
use crate::routes::encode::{Route, Speaker, initiation};
use crate::settings::PlannerSettings;

const STEP: Duration = Duration::from_millis(500);
const SAMPLING_RATE: u32 = 1000;
/// In each minute, one link is down during these seconds.
const OUTAGE: std::ops::Range<u64> = 25..35;

/// Feeds the daemon until it hangs up. `folder` is where it publishes.
pub fn simulate(bmp: SocketAddr, flows: SocketAddr, folder: &Path) -> io::Result<std::convert::Infallible> {
    let mut border = Border::connect(bmp)?;
    let exporter = UdpSocket::bind((Ipv4Addr::LOCALHOST, 0))?;
    let started = Instant::now();
    let mut last_export = started;
    loop {
        std::thread::sleep(STEP);
        let now = Instant::now();
        let elapsed = now - started;
        let records = border.traffic(elapsed.as_secs_f64(), now - std::mem::replace(&mut last_export, now));
        for datagram in ipfix(&records, SAMPLING_RATE) {
            exporter.send_to(&datagram, flows)?;
        }
        let minute = (elapsed.as_secs() / 60) as usize;
        border.fail(OUTAGE.contains(&(elapsed.as_secs() % 60)).then_some(minute % LINKS.len()))?;
        if let Some(rankings) = published(folder) {
            border.apply(rankings)?;
        }
    }
}

fn published(folder: &Path) -> Option<Rankings> {
    #[derive(Deserialize)]
    struct PublishedPlan {
        rankings: Rankings,
    }
    serde_json::from_slice(&std::fs::read(folder.join(JSON_POLICY)).ok()?).ok().map(|plan: PublishedPlan| plan.rankings)
}

struct Border {
    sessions: Vec<TcpStream>,
    destinations: Vec<Destination>,
    rankings: Rankings,
    failed: Option<usize>,
}

impl Border {
    fn connect(station: SocketAddr) -> io::Result<Border> {
        let connect = |name: &&str| {
            let mut session = TcpStream::connect(station)?;
            session.write_all(&initiation(name)).map(|()| session)
        };
        let sessions = ROUTERS.iter().map(connect).collect::<io::Result<_>>()?;
        let border = Border { sessions, destinations: destinations(), rankings: Rankings::new(), failed: None };
        (0..LINKS.len()).try_for_each(|link| border.bring_up(link))?;
        Ok(border)
    }

    fn send(&self, link: usize, messages: &[u8]) -> io::Result<()> {
        (&self.sessions[LINKS[link].router]).write_all(messages)
    }

    fn bring_up(&self, link: usize) -> io::Result<()> {
        let router = Speaker::new([198, 51, 100, LINKS[link].router as u8 + 1].into(), 64500);
        let mut messages = neighbor(link).peer_up(&router, &Family::ALL);
        messages.extend(self.destinations.iter().flat_map(|destination| self.announcement(destination, link)));
        messages.extend(Family::ALL.into_iter().flat_map(|family| neighbor(link).end_of_rib(View::PostPolicy, family)));
        self.send(link, &messages)
    }

    fn ranking(&self, destination: &Destination) -> &[LinkName] {
        self.rankings.get(&destination.prefix).map_or(&[], Vec::as_slice)
    }

    /// The link's route as it is after the policy; empty if it has none.
    fn announcement(&self, destination: &Destination, link: usize) -> Vec<u8> {
        let Some(&(_, hops)) = destination.offers.iter().find(|&&(offering, _)| offering == link) else {
            return Vec::new();
        };
        let planner = PlannerSettings::default();
        let addition = planner.addition(self.ranking(destination), LINKS[link].name);
        let route = Route {
            as_path: std::iter::once(neighbor(link).asn).chain(65_001..).take(hops).collect(),
            local_pref: Some(100 + addition),
            large_communities: Vec::from_iter((addition > 0).then_some([
                planner.community.asn,
                planner.community.function,
                addition,
            ])),
            ..Route::default()
        };
        neighbor(link).announce(View::PostPolicy, &route, &[destination.prefix])
    }

    fn fail(&mut self, failed: Option<usize>) -> io::Result<()> {
        let before = std::mem::replace(&mut self.failed, failed);
        if before != failed {
            before.map_or(Ok(()), |link| self.bring_up(link))?;
            failed.map_or(Ok(()), |link| self.send(link, &neighbor(link).peer_down()))?;
        }
        Ok(())
    }

    fn apply(&mut self, rankings: Rankings) -> io::Result<()> {
        let before = std::mem::replace(&mut self.rankings, rankings);
        let changed = self.destinations.iter().filter(|one| before.get(&one.prefix) != self.rankings.get(&one.prefix));
        (0..LINKS.len()).filter(|&link| Some(link) != self.failed).try_for_each(|link| {
            self.send(
                link,
                &Vec::from_iter(changed.clone().flat_map(|destination| self.announcement(destination, link))),
            )
        })
    }

    /// One sampled flow for each prefix, out of the link that the routers choose for it.
    fn traffic(&self, seconds: f64, duration: Duration) -> Vec<Flow> {
        let flow = |destination: &Destination| {
            let ranked =
                self.ranking(destination).iter().filter_map(|name| LINKS.iter().position(|link| link.name == &**name));
            let mut order = ranked.chain(destination.offers.iter().map(|&(link, _)| link));
            let link = order.find(|&link| Some(link) != self.failed)?;
            let bytes = destination.bps_at(seconds) / 8.0 * duration.as_secs_f64() / f64::from(SAMPLING_RATE);
            Some(Flow {
                destination: destination.prefix.addr(),
                bytes: bytes as u64,
                duration,
                input: 1,
                output: interface(link),
            })
        };
        self.destinations.iter().filter_map(flow).collect()
    }
}
