//! From the file's bytes and the environment to typed sections.

use std::fs::File;
use std::io::Read;
use std::path::Path;

use config::{Config, FileFormat};
use serde::de::DeserializeOwned;
use serde_json::Value;

use super::error::{SettingsFault, suggest};
use crate::text;

const MAX_FILE_BYTES: u64 = 16 << 20;
const SECTIONS: [&str; 4] = ["http", "routes", "demand", "planner"];

pub(super) fn read(path: &Path) -> Result<String, SettingsFault> {
    let mut bytes = Vec::new();
    File::open(path)
        .and_then(|file| file.take(MAX_FILE_BYTES + 1).read_to_end(&mut bytes))
        .map_err(SettingsFault::whole_file)?;
    if bytes.len() as u64 > MAX_FILE_BYTES {
        return Err(SettingsFault::whole_file("it is over the limit of 16 MiB for a settings file"));
    }
    let decoded = text::decode(&bytes);
    // A guessed code page does no harm in a comment, but could change a path.
    let doubtful = |line: &str| !line.split(" #").next().unwrap_or(line).is_ascii() && !line.trim().starts_with('#');
    if let Some(line) = decoded.text.lines().position(doubtful).filter(|_| decoded.guessed) {
        return Err(SettingsFault::at(
            format!("line {}", line + 1),
            "it has characters in an unknown encoding; save as UTF-8",
        ));
    }
    Ok(decoded.text.replace("\r\n", "\n").replace('\r', "\n"))
}

pub(super) fn parse<T: DeserializeOwned>(
    text: &str,
    environment: impl IntoIterator<Item = (String, String)>,
) -> Result<T, SettingsFault> {
    let mut builder = Config::builder().add_source(config::File::from_str(text, FileFormat::Toml));
    let mut overridden = Vec::new();
    for (variable, value) in environment {
        if let Some(key) = key_of(&variable) {
            builder = builder.set_override(&key, typed(&value)).map_err(|error| SettingsFault::at(&variable, error))?;
            overridden.push((key, variable));
        }
    }
    // Going through a JSON tree keeps types strict: `config` alone would round 2.5 and read `true` as 1.
    let tree: Value = builder.build().and_then(Config::try_deserialize).map_err(SettingsFault::whole_file)?;
    serde_path_to_error::deserialize(tree).map_err(|error| {
        let key = error.path().to_string();
        let message = reword(&error.inner().to_string());
        match overridden.iter().find(|(overridden, _)| overridden.starts_with(&key)) {
            Some((_, variable)) => SettingsFault::at(format!("{key} (from {variable})"), message),
            None => SettingsFault::at(key, message),
        }
    })
}

/// `EVENKEEL_HTTP__LISTEN` and `EVENKEEL_HTTP_LISTEN` both set `http.listen`. Other programs' variables are left alone.
fn key_of(variable: &str) -> Option<String> {
    let name = variable.strip_prefix("EVENKEEL_")?.trim_start_matches('_').to_ascii_lowercase();
    if name == "state_dir" || name.contains("__") {
        return Some(name.replace("__", "."));
    }
    name.split_once('_')
        .filter(|(section, _)| SECTIONS.contains(section))
        .map(|(section, key)| format!("{section}.{key}"))
}

/// A variable holds a TOML value, such as `5` or `["a", "b"]`, or else plain text.
fn typed(value: &str) -> config::Value {
    let source = config::File::from_str(&format!("value = {value}"), FileFormat::Toml);
    Config::builder().add_source(source).build().and_then(|one| one.get("value")).unwrap_or_else(|_| value.into())
}

/// Turns serde's words into the operator's, with a suggestion where it lists the choices.
fn reword(message: &str) -> String {
    let mut quoted = message.split('`').skip(1).step_by(2);
    match quoted.next() {
        Some(key) if message.starts_with("unknown field") => format!("unknown key; {}", suggest(key, quoted)),
        Some(value) if message.starts_with("unknown variant") => {
            format!("unknown value {value:?}; {}", suggest(value, quoted))
        }
        Some(key) if message.starts_with("missing field") => format!("the key `{key}` is missing; add it"),
        _ if message.contains("socket address") => {
            "it must be an address and port, like \"127.0.0.1:9790\" or \"[::1]:9790\"".to_owned()
        }
        _ => text::without_type_names(message),
    }
}
