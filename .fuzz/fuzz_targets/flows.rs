//! Flow datagrams through the decoders and the window, with time passing. Four bytes of `0xfe` end each datagram.

#![no_main]

use std::path::Path;
use std::sync::{Arc, LazyLock};
use std::time::{Duration, Instant};

use evenkeel::internals::demand::Demand;
use evenkeel::internals::model::PrefixIndex;
use evenkeel::internals::settings::Settings;

static SETTINGS: LazyLock<Settings> = LazyLock::new(|| {
    let text = "[routes]\nmrt = 'x'\n\
                [demand]\nflow_listen = '127.0.0.1:0'\nwindow = '20s'\ndefault_sampling_rate = 10\n\
                [[links]]\nname = 'a'\ncapacity = 1\nneighbors = '192.0.2.1'\ninterfaces = 1\n\
                [[links]]\nname = 'b'\ncapacity = 1\nneighbors = '192.0.2.2'\n";
    Settings::parse(text, Path::new("/")).unwrap()
});
static ROUTES: LazyLock<Arc<PrefixIndex>> = LazyLock::new(|| {
    Arc::new(PrefixIndex::new(["0.0.0.0/1", "10.0.0.0/8", "2000::/3"].map(|prefix| prefix.parse().unwrap()).into()))
});

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    let demand = Demand::new(&SETTINGS);
    demand.set_routes(ROUTES.clone());
    let (mut rest, mut now) = (input, Instant::now());
    while !rest.is_empty() {
        let length = rest.windows(4).position(|bytes| bytes == [0xfe; 4]).unwrap_or(rest.len());
        demand.receive(([127, 0, 0, 1], length as u16 % 3).into(), &rest[..length], now);
        demand.status(now);
        rest = rest.get(length + 4..).unwrap_or_default();
        now += Duration::from_millis(length as u64 % 8 * 700);
    }
    let (snapshot, status) = (demand.snapshot(now), demand.status(now));
    let rates = snapshot.rates.iter().map(|&(_, rate)| rate).chain(status.measured_bps.into_iter().flatten());
    let counted = status.links.iter().flat_map(|link| [link.speed_bps, link.in_bps, status.correction]).flatten();
    assert!(rates.chain(counted).chain([snapshot.unrouted_bps]).all(|rate| rate.is_finite() && rate >= 0.0));
});
