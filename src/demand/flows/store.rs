//! Exporters' templates and sampling rates on disk, so that a restart need not wait for them to be sent again.

use std::fs::{self, File};
use std::io::{self, BufReader, Read};
use std::net::IpAddr;
use std::path::Path;

use serde::{Deserialize, Serialize};

use crate::demand::wire::Learnt;
use crate::durable;

const FILE_NAME: &str = "flow-templates.json";
const VERSION: u32 = 1;
const MAX_FILE_BYTES: u64 = 256 << 20;

#[derive(Serialize, Deserialize)]
pub(super) struct SavedExporter {
    pub address: IpAddr,
    pub carries_demand: bool,
    #[serde(flatten)]
    pub learnt: Learnt,
}

#[derive(Serialize, Deserialize)]
struct StoredTemplates {
    version: u32,
    exporters: Vec<SavedExporter>,
}

pub(super) fn write(state_dir: &Path, exporters: Vec<SavedExporter>) -> io::Result<()> {
    durable::replace(&state_dir.join(FILE_NAME), &serde_json::to_vec(&StoredTemplates { version: VERSION, exporters })?)
}

/// A file that cannot be used is set aside and reported; the exporters will send their templates again.
pub(super) fn read(state_dir: &Path) -> Vec<SavedExporter> {
    let path = state_dir.join(FILE_NAME);
    let parse = |file: File| Ok(serde_json::from_reader(BufReader::new(file.take(MAX_FILE_BYTES)))?);
    let cause = match File::open(&path).and_then(parse) {
        Ok(StoredTemplates { version: VERSION, exporters }) => return exporters,
        Ok(StoredTemplates { version, .. }) => {
            format!("it has version {version}, and this build reads version {VERSION}")
        }
        Err(error) if error.kind() == io::ErrorKind::NotFound => return Vec::new(),
        Err(error) => error.to_string(),
    };
    let aside = path.with_extension("json.damaged");
    match fs::rename(&path, &aside) {
        Ok(()) => tracing::warn!("{}: {cause}; it is set aside as {}", path.display(), aside.display()),
        Err(error) => tracing::warn!("{}: {cause}; it could not be set aside: {error}", path.display()),
    }
    Vec::new()
}
