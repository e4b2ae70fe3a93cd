//! A supposed failure during a replay.

use std::ops::Range;

use jiff::Timestamp;
use jiff::civil::DateTime;
use jiff::tz::Offset;

use crate::clock::date_and_time;
use crate::model::LinkSet;
use crate::planner::failed_links;
use crate::settings::Settings;

/// Links that are down from `start` until just before `end`, in Unix seconds. They have the settings' ids.
#[derive(Clone, Debug, PartialEq)]
pub struct Outage {
    pub links: LinkSet,
    pub start: f64,
    pub end: f64,
}

impl Outage {
    /// Reads `NAMES@START/LENGTH`, for a series that covers the time of `series`.
    pub fn parse(text: &str, settings: &Settings, series: Range<f64>) -> Result<Outage, String> {
        let parts = text.rsplit_once('@').and_then(|(names, when)| Some((names, when.rsplit_once('/')?)));
        let (names, (start, length)) =
            parts.ok_or("write it like transit-a@3d/2h or transit-a@2024-03-05T19:00/30m")?;
        let links = failed_links(settings, names)?;
        if links.len() == settings.links.len() {
            return Err("it leaves no link".to_owned());
        }
        let start = moment(start.trim(), series.start)
            .ok_or_else(|| format!("{start:?} is no time; write it like 2024-03-05T19:00, or 3d from the start"))?;
        let seconds = humantime::parse_duration(length.trim()).ok().filter(|length| !length.is_zero());
        let end = start + seconds.ok_or_else(|| format!("{length:?} is no length like 30m or 2h"))?.as_secs_f64();
        if end <= series.start || start >= series.end {
            let [first, last] = [series.start, series.end].map(date_and_time);
            return Err(format!("it is outside the series, which runs from {first} to {last} UTC"));
        }
        Ok(Outage { links, start, end })
    }
}

/// Unix seconds, a time after `origin`, or a date and time, which is in UTC unless it says otherwise.
fn moment(text: &str, origin: f64) -> Option<f64> {
    let after_origin = || humantime::parse_duration(text).ok().map(|offset| origin + offset.as_secs_f64());
    let in_utc = || Offset::UTC.to_timestamp(text.parse::<DateTime>().ok()?).ok();
    let dated = || text.parse::<Timestamp>().ok().or_else(in_utc).map(|time| time.as_second() as f64);
    after_origin().or_else(dated).or_else(|| text.parse::<u32>().ok().map(f64::from))
}
