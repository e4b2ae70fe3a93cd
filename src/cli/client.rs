//! Asking a running daemon over its API.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};
use std::path::PathBuf;
use std::time::Duration;

use serde::de::DeserializeOwned;
use ureq::http::Uri;

use super::output::print;
use super::{Failure, Format};
use crate::http::api::{ErrorBody, WHAT_IF_TIME};
use crate::settings::Settings;
use crate::text::printable;

const CONNECT_TIME: Duration = Duration::from_secs(5);
/// Longer than the daemon gives itself, so that its own refusal arrives first.
pub const READ_PATIENCE: Duration = Duration::from_secs(30);
pub const WHAT_IF_PATIENCE: Duration = Duration::from_secs(WHAT_IF_TIME.as_secs() + 10);

#[derive(clap::Args)]
pub struct Client {
    /// The daemon's http.listen address
    #[arg(long, default_value = "http://127.0.0.1:9790", value_parser = parse_url)]
    url: Uri,
}

/// For commands that only ever ask a daemon.
#[derive(clap::Args)]
pub struct DaemonAddress {
    /// Ask the daemon that has these settings, at their http.listen address
    #[arg(long, short, value_name = "FILE", conflicts_with = "url")]
    config: Option<PathBuf>,
    #[command(flatten)]
    client: Client,
}

impl DaemonAddress {
    pub fn client(&self) -> Result<Client, Failure> {
        let Some(config) = &self.config else { return Ok(Client { url: self.client.url.clone() }) };
        let mut address = Settings::load(config)?.http.listen;
        if address.ip().is_unspecified() {
            address.set_ip(if address.is_ipv4() { Ipv4Addr::LOCALHOST.into() } else { Ipv6Addr::LOCALHOST.into() });
        }
        if address.port() == 0 {
            return Err(Failure::usage(format!("{}: http.listen leaves the port open; use --url", config.display())));
        }
        Ok(Client { url: parse_url(&address.to_string()).map_err(Failure::settings)? })
    }
}

/// One request to the API.
pub struct Request<'a> {
    pub endpoint: &'a str,
    pub parameters: &'a [(String, String)],
    pub patience: Duration,
}

impl Client {
    /// Prints the daemon's answer as it came, or as the text that `describe` makes of it.
    pub fn show<T: DeserializeOwned>(
        &self,
        request: &Request<'_>,
        format: Format,
        describe: impl FnOnce(&T) -> String,
    ) -> Result<(), Failure> {
        let base = self.url.to_string();
        let base = base.trim_end_matches('/');
        let (status, body) = self.get(base, request).map_err(|error| {
            Failure::other(format!("no answer from {base}: {error}; is the daemon running, and is --url right?"))
        })?;
        let foreign =
            || Failure::other(format!("{base} answered HTTP {status}, but not as evenkeel does; check --url"));
        if status != 200 {
            let ErrorBody { message, .. } = serde_json::from_str(&body).map_err(|_| foreign())?;
            let message = printable(&message);
            return Err(if [400, 414].contains(&status) { Failure::usage(message) } else { Failure::other(message) });
        }
        let answer = serde_json::from_str(&body).map_err(|_| foreign())?;
        match format {
            Format::Json => print(&body),
            Format::Table => print(&describe(&answer).lines().map(|line| printable(line) + "\n").collect::<String>()),
        }
    }

    fn get(&self, base: &str, request: &Request<'_>) -> Result<(u16, String), ureq::Error> {
        let config = ureq::Agent::config_builder()
            .http_status_as_error(false)
            .max_redirects(0)
            .timeout_connect(Some(CONNECT_TIME))
            .timeout_global(Some(request.patience));
        let config = if is_local(&self.url) { config.proxy(None) } else { config };
        let parameters = request.parameters.iter().map(|(name, value)| (name, value));
        let url = format!("{base}/api/v1/{}", request.endpoint);
        let mut response = config.build().new_agent().get(url).query_pairs(parameters).call()?;
        Ok((response.status().as_u16(), response.body_mut().read_to_string()?))
    }
}

/// Takes `host:port` too, as `http.listen` has it.
fn parse_url(text: &str) -> Result<Uri, String> {
    let full = if text.contains("://") { text.to_owned() } else { format!("http://{text}") };
    let url = full.parse::<Uri>().ok().filter(|url| url.scheme_str() == Some("http") && url.query().is_none());
    let has_host = |url: &Uri| url.host().is_some_and(|host| !host.is_empty());
    url.filter(has_host).ok_or_else(|| "it must be a plain HTTP address, like http://127.0.0.1:9790".to_owned())
}

fn is_local(url: &Uri) -> bool {
    let host = url.host().unwrap_or_default().trim_matches(['[', ']']);
    let address = host.parse::<IpAddr>().map(|address| address.to_canonical());
    host.eq_ignore_ascii_case("localhost") || address.is_ok_and(|one| one.is_loopback() || one.is_unspecified())
}

/// Sentences, one to a line, each after `label`.
pub fn remarks(label: &str, sentences: &[String]) -> String {
    sentences.iter().map(|sentence| format!("{label}: {}\n", printable(sentence))).collect()
}
