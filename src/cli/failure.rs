//! How a command fails, and with which exit code.

use std::fmt::Display;
use std::io::Write;
use std::process::ExitCode;

use crate::settings::SettingsError;
use crate::text::printable;

pub struct Failure {
    code: u8,
    message: String,
}

impl Failure {
    pub fn usage(message: impl Display) -> Failure {
        Failure { code: 2, message: message.to_string() }
    }

    /// Bad input data. The message names the file, the place and the cause.
    pub fn input(message: impl Display) -> Failure {
        Failure { code: 65, message: message.to_string() }
    }

    pub fn settings(message: impl Display) -> Failure {
        Failure { code: 78, message: message.to_string() }
    }

    pub fn other(message: impl Display) -> Failure {
        Failure { code: 1, message: message.to_string() }
    }

    pub fn report(self) -> ExitCode {
        // Further lines are indented, so that a file's name cannot pass for a line of the log.
        let lines = Vec::from_iter(self.message.trim_end().lines().map(printable));
        let _ = writeln!(std::io::stderr(), "error: {}", lines.join("\n  "));
        ExitCode::from(self.code)
    }
}

impl From<SettingsError> for Failure {
    fn from(error: SettingsError) -> Failure {
        Failure::settings(error)
    }
}
