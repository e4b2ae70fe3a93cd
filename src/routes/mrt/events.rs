//! Updates and state changes, applied on top of the tables in time order.

use std::collections::BTreeMap;
use std::path::Path;
use std::time::{Duration, Instant, SystemTime};

use parking_lot::Mutex;

use super::dump::{Dump, DumpPeer, DumpTable, position_key};
use super::label::TableLabel;
use super::record::{MrtReader, MrtRecord, RawRecord, SessionEvent};
use super::tables::MAX_NEIGHBORS;
use crate::model::Family;
use crate::routes::RouteError;
use crate::routes::bgp::{self, Sender, Update};
use crate::routes::holding::View;
use crate::routes::rules::RouteRules;
use crate::routes::table::{PrefixStore, RouteTable};

/// A file with events in it.
pub struct UpdateLog<'a> {
    pub path: &'a Path,
    pub age: Duration,
    /// When `age` was measured.
    pub now: Instant,
    pub first_second: u32,
    /// How many records were checked; the file may have grown since.
    pub records: u64,
    pub router: Option<&'a str>,
    pub malformed: u64,
}

/// Merges the logs by time. Each is opened only when its turn comes.
pub fn replay(
    logs: &mut [UpdateLog<'_>],
    dumps: &mut Vec<Dump>,
    rules: &RouteRules,
    store: &Mutex<PrefixStore>,
) -> Result<(), RouteError> {
    let mut queue: BTreeMap<_, Option<(MrtReader<'_>, RawRecord)>> =
        logs.iter().enumerate().map(|(position, log)| (((log.first_second, 0), position), None)).collect();
    while let Some(((_, position), opened)) = queue.pop_first() {
        let log = &mut logs[position];
        let mut reader = match opened {
            None => MrtReader::open(log.path)?,
            Some((reader, raw)) => {
                if let MrtRecord::Event(event) = raw.parse().map_err(|cause| reader.refuse(cause))? {
                    apply(&event, raw.time().0, log, dumps, rules, store).map_err(|cause| reader.refuse(cause))?;
                }
                reader
            }
        };
        if log.records > 0
            && let Some(raw) = reader.next()?
        {
            log.records -= 1;
            queue.insert((raw.time(), position), Some((reader, raw)));
        }
    }
    Ok(())
}

fn apply(
    event: &SessionEvent<'_>,
    time: u32,
    log: &mut UpdateLog<'_>,
    dumps: &mut Vec<Dump>,
    rules: &RouteRules,
    store: &Mutex<PrefixStore>,
) -> Result<(), String> {
    let (address, key) = (event.neighbor.address, position_key(&event.neighbor));
    let Some(dump) = router_of(event, log, dumps) else { return Ok(()) };
    if rules.is_relay(address) {
        dump.warn(format!("updates from {address} are left out: `next_hops` works on tables only"));
        return Ok(());
    }
    dump.records += 1;
    (dump.age.0, dump.updates_age) = (dump.age.0.min(log.age), dump.updates_age.min(log.age));
    let Some(body) = event.update else {
        for table in dump.tables.iter_mut().filter(|table| table.label.time <= time) {
            if let Some(peer) = table.positions.get(&key).map(|&at| &mut table.peers[at]) {
                (peer.table, peer.up, peer.established) = (RouteTable::default(), false, false);
            }
        }
        return Ok(());
    };
    let sender = Sender {
        asn: event.neighbor.asn,
        local_as: Some(event.local_as),
        post_policy: false,
        four_octet_as: event.four_octet_as,
        rebuilt: false,
        adds_own_as: false,
        own_asns: &[],
        drops_loops: rules.drops_loops,
        community: rules.community,
    };
    let update = Update::parse(body, &sender, [event.ids; 2], true);
    log.malformed += u64::from(update.fault.is_some());
    for (prefixes, path) in update.changes() {
        let table = table_for(dump, event, prefixes.family, log);
        if time < table.label.time {
            continue;
        }
        let position = *table.positions.entry(key).or_insert_with(|| {
            table.peers.push(DumpPeer::new(event.neighbor, RouteTable::default()));
            table.peers.len() - 1
        });
        if position >= MAX_NEIGHBORS {
            return Err(format!("there are more than {MAX_NEIGHBORS} neighbours"));
        }
        let peer = &mut table.peers[position];
        (peer.up, peer.neighbor.internal) = (true, event.neighbor.internal);
        let path = path.map(|path| bgp::Path { local_pref: path.local_pref.or(peer.local_pref), ..*path });
        peer.table.apply(&mut store.lock(), prefixes, path.as_ref()).map_err(|full| full.to_string())?;
    }
    Ok(())
}

/// An event does not name its router. It belongs to the one that the settings give for its file, else to the one whose
/// table lists its neighbour, else to the only one there is.
fn router_of<'a>(event: &SessionEvent<'_>, log: &UpdateLog<'_>, dumps: &'a mut Vec<Dump>) -> Option<&'a mut Dump> {
    let address = event.neighbor.address;
    let lists =
        |dump: &Dump| dump.tables.iter().any(|table| table.positions.contains_key(&position_key(&event.neighbor)));
    let mut listing = (0..dumps.len()).filter(|&at| lists(&dumps[at]));
    let position = match (log.router, listing.next(), listing.next()) {
        (None, Some(first), Some(_)) => {
            dumps[first].warn(format!(
                "updates from {address} are left out, as several routers have that neighbour; give each router's files \
                 in [[routes.routers]]"
            ));
            return None;
        }
        (None, Some(only), None) => Some(only),
        (None, None, _) if dumps.len() == 1 => Some(0),
        (Some(name), ..) => dumps.iter().position(|dump| dump.router.as_deref() == Some(name)),
        (None, None, _) => dumps.iter().position(|dump| dump.router.is_none() && dump.router_ids.is_empty()),
    };
    if position.is_none() {
        dumps.push(Dump::new(log.router.map(str::to_owned), log.now));
    }
    let position = position.unwrap_or(dumps.len() - 1);
    dumps.get_mut(position)
}

fn table_for<'a>(
    dump: &'a mut Dump,
    event: &SessionEvent<'_>,
    family: Family,
    log: &UpdateLog<'_>,
) -> &'a mut DumpTable {
    let candidates = dump.tables.iter().enumerate().filter(|(_, table)| table.label.family == Some(family));
    let best =
        candidates.max_by_key(|(_, table)| (table.positions.contains_key(&position_key(&event.neighbor)), table.view));
    let position = best.map(|(position, _)| position).unwrap_or_else(|| {
        dump.warn(format!("there are {} updates but no table before them, so older routes are missing", family.name()));
        let label = TableLabel { family: Some(family), ..TableLabel::new(log.path, SystemTime::UNIX_EPOCH) };
        dump.tables.push(DumpTable::new(label, View::PrePolicy, Vec::new()));
        dump.tables.len() - 1
    });
    &mut dump.tables[position]
}
