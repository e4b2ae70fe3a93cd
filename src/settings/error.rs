//! Errors that name the file, the key and the fix.

use std::fmt::Display;
use std::path::{Path, PathBuf};

/// Why a settings file was refused.
#[derive(Debug, thiserror::Error)]
#[error("{}: {}{}", file.display(), key.as_ref().map(|key| format!("{key}: ")).unwrap_or_default(), message)]
pub struct SettingsError {
    file: PathBuf,
    key: Option<String>,
    message: String,
}

/// A fault whose file is not yet known.
#[derive(Debug)]
pub(super) struct SettingsFault {
    key: Option<String>,
    message: String,
}

impl SettingsFault {
    pub(super) fn at(key: impl Display, message: impl Display) -> SettingsFault {
        SettingsFault { key: Some(key.to_string()), message: message.to_string() }
    }

    pub(super) fn whole_file(message: impl Display) -> SettingsFault {
        SettingsFault { key: None, message: message.to_string() }
    }

    pub(super) fn in_file(self, file: &Path) -> SettingsError {
        SettingsError { file: file.to_owned(), key: self.key, message: self.message }
    }
}

pub(super) fn ensure(holds: bool, key: impl Display, message: impl Display) -> Result<(), SettingsFault> {
    if holds { Ok(()) } else { Err(SettingsFault::at(key, message)) }
}

/// "did you mean …?" if one choice is close to `wrong`, else the choices.
pub fn suggest<'a>(wrong: &str, choices: impl IntoIterator<Item = &'a str>) -> String {
    let choices: Vec<&str> = choices.into_iter().collect();
    let likeness = |choice: &str| strsim::jaro_winkler(&wrong.to_lowercase(), &choice.to_lowercase());
    match choices.iter().max_by(|a, b| likeness(a).total_cmp(&likeness(b))) {
        Some(best) if likeness(best) > 0.8 => format!("did you mean `{best}`?"),
        Some(_) => format!("choose from `{}`", choices.join("`, `")),
        None => "none is defined".to_owned(),
    }
}
