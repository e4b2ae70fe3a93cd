//! The neighbours in an MRT dump or a BMP recording.

use crate::cli::output::table;
use crate::cli::{Failure, Format};
use crate::routes::{PeerSurvey, RouteFileSurvey};

pub fn print(survey: &RouteFileSurvey, format: Format) -> Result<(), Failure> {
    survey.warnings.iter().for_each(|warning| tracing::warn!("{warning}"));
    format.print(survey, || {
        let what = match (survey.kind, &survey.sys_name) {
            ("mrt", _) => format!("MRT dump: {} records", survey.messages),
            (_, Some(name)) => format!("BMP recording of {name}: {} messages", survey.messages),
            (_, None) => format!("BMP recording: {} messages", survey.messages),
        };
        let malformed = if survey.malformed > 0 { format!(", {} malformed", survey.malformed) } else { String::new() };
        let rows = survey.peers.iter().map(|peer| {
            [peer.address.to_string(), peer.asn.to_string(), peer.ipv4.to_string(), peer.ipv6.to_string(), notes(peer)]
        });
        format!("{what}{malformed}\n\n{}", table(["neighbour", ">AS", ">IPv4", ">IPv6", ""], rows))
    })
}

fn notes(peer: &PeerSurvey) -> String {
    let notes = [
        peer.view.map(|view| view.name().to_owned()),
        peer.distinguisher.as_ref().map(|distinguisher| format!("VRF {distinguisher}")),
        (!peer.external).then(|| if peer.address.is_unspecified() { "own routes" } else { "iBGP" }.to_owned()),
        (!peer.up).then(|| "down".to_owned()),
    ];
    notes.into_iter().flatten().collect::<Vec<_>>().join(", ")
}
