//! Telling systemd how the daemon is. Outside a `Type=notify` unit this does nothing.

use sd_notify::NotifyState;

pub struct Systemd {
    has_watchdog: bool,
    status: String,
}

impl Systemd {
    pub fn new() -> Systemd {
        Systemd { has_watchdog: sd_notify::watchdog_enabled().is_some(), status: String::new() }
    }

    pub fn ready(&self) {
        send(&[NotifyState::Ready]);
    }

    pub fn reloading(&self) {
        send(&Vec::from_iter(std::iter::once(NotifyState::Reloading).chain(NotifyState::monotonic_usec_now().ok())));
    }

    pub fn stopping(&self) {
        send(&[NotifyState::Stopping]);
    }

    pub fn feed_watchdog(&self) {
        if self.has_watchdog {
            send(&[NotifyState::Watchdog]);
        }
    }

    /// Sets the line in `systemctl status`.
    pub fn show(&mut self, status: &str) {
        if self.status != status {
            status.clone_into(&mut self.status);
            // A line break would start another assignment.
            send(&[NotifyState::Status(&crate::text::printable(status))]);
        }
    }
}

fn send(states: &[NotifyState<'_>]) {
    if let Err(error) = sd_notify::notify(states) {
        tracing::debug!("cannot notify systemd: {error}");
    }
}
