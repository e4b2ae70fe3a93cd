//! One request to an operator's server: bounded in time and size, and with its secret kept out of every message.

use std::fs::File;
use std::io::Read;
use std::path::Path;
use std::sync::Arc;

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use ureq::tls::{Certificate, PemItem, RootCerts, TlsConfig};

use crate::demand::files::{MAX_FILE_BYTES, complaint};
use crate::settings::ServerSettings;
use crate::text::{self, printable};

const MAX_KEY_FILE_BYTES: u64 = 4 << 20;
const QUOTED_CHARACTERS: usize = 300;

/// A client for one round of requests. It is made anew for each, so that secrets and certificates can be replaced.
pub(in crate::demand) struct QueryClient<'a> {
    settings: ServerSettings<'a>,
    agent: ureq::Agent,
    authorization: Option<String>,
    /// Each form in which a server might repeat the secret.
    secrets: Vec<String>,
}

pub(in crate::demand) enum Question<'a> {
    /// The body of a POST.
    Sql(&'a str),
    /// The last part of a path in Prometheus's API, and its parameters.
    Prometheus(&'a str, &'a [(&'a str, &'a str)]),
}

impl<'a> QueryClient<'a> {
    pub fn new(settings: ServerSettings<'a>) -> Result<QueryClient<'a>, String> {
        let secret = settings.secret_file.map(read_secret).transpose()?;
        let credentials = match settings.user {
            Some(user) => Some(("Basic", STANDARD.encode(format!("{user}:{}", secret.as_deref().unwrap_or_default())))),
            None => secret.clone().map(|token| ("Bearer", token)),
        };
        #[expect(
            deprecated,
            reason = "it lacks only post-quantum key exchange, and the alternative is a large C library"
        )]
        let ciphers = rustls::crypto::ring::default_provider();
        let mut tls = TlsConfig::builder().unversioned_rustls_crypto_provider(Arc::new(ciphers));
        if !settings.url.starts_with("http:") {
            tls = tls.root_certs(RootCerts::new_with_certs(&authorities(settings.ca_file)?));
        }
        // A redirect or a proxy from the environment would take the secret where the operator did not send it.
        let config = ureq::Agent::config_builder()
            .max_redirects(0)
            .proxy(None)
            .http_status_as_error(false)
            .timeout_global(Some(settings.timeout))
            .tls_config(tls.build());
        Ok(QueryClient {
            agent: config.build().new_agent(),
            authorization: credentials.as_ref().map(|(scheme, value)| format!("{scheme} {value}")),
            secrets: secret.into_iter().chain(credentials.map(|(_, value)| value)).collect(),
            settings,
        })
    }

    /// Gives a whole answer to `read`. An error starts with the server's URL.
    pub fn ask<T>(&self, question: Question, read: impl FnOnce(&[u8]) -> Result<T, String>) -> Result<T, String> {
        let result = self.send(question).map_err(|error| self.explain(error)).and_then(|(status, body)| {
            let result = if status == 200 { read(&body) } else { Err(refusal(&body)) };
            result.map_err(|error| {
                let quotes_secret = self.is_secret_in(&body) || self.is_secret_in(error.as_bytes());
                let error = if quotes_secret { "its answer holds the secret, so it is not shown" } else { &error };
                if status == 200 {
                    format!("its answer is refused: {error}")
                } else {
                    format!("HTTP {status}: {error}")
                }
            })
        });
        result.map_err(|error| printable(&format!("{}: {error}", self.address_and_parameters().0)))
    }

    pub fn is_secret_in(&self, text: &[u8]) -> bool {
        !self.secrets.is_empty() && {
            let text = String::from_utf8_lossy(text);
            self.secrets.iter().any(|secret| text.contains(secret))
        }
    }

    fn address_and_parameters(&self) -> (&str, &str) {
        let url = self.settings.url;
        url.split_at(url.find('?').unwrap_or(url.len()))
    }

    fn send(&self, question: Question) -> Result<(u16, Vec<u8>), ureq::Error> {
        let post = |url: &str| match &self.authorization {
            Some(authorization) => self.agent.post(url).header("Authorization", authorization),
            None => self.agent.post(url),
        };
        let mut response = match question {
            Question::Sql(sql) => post(self.settings.url).send(sql)?,
            Question::Prometheus(endpoint, form) => {
                let (address, parameters) = self.address_and_parameters();
                let base = address.trim_end_matches('/').trim_end_matches("/api/v1/query");
                post(&format!("{base}/api/v1/{endpoint}{parameters}")).send_form(form.iter().copied())?
            }
        };
        Ok((response.status().as_u16(), response.body_mut().with_config().limit(MAX_FILE_BYTES).read_to_vec()?))
    }

    fn explain(&self, error: ureq::Error) -> String {
        match error {
            ureq::Error::Timeout(_) => {
                format!("no whole answer came in {}", humantime::format_duration(self.settings.timeout))
            }
            ureq::Error::BodyExceedsLimit(_) => "its answer is over the limit of 256 MiB".to_owned(),
            ureq::Error::Io(error) if error.kind() == std::io::ErrorKind::UnexpectedEof => {
                "its answer is cut short".to_owned()
            }
            ureq::Error::Io(error) => error.to_string(),
            other => other.to_string(),
        }
    }
}

/// Reads a server's secret and certificates, and asks it nothing.
pub fn check_key_files(settings: ServerSettings) -> Result<(), String> {
    QueryClient::new(settings).map(drop)
}

/// The server's own words for an error.
fn refusal(body: &[u8]) -> String {
    let in_json = serde_json::from_slice(body).ok().and_then(|answer| complaint(&answer));
    in_json.unwrap_or_else(|| {
        String::from_utf8_lossy(body)
            .trim()
            .lines()
            .next()
            .unwrap_or("no reason is given")
            .chars()
            .take(QUOTED_CHARACTERS)
            .collect()
    })
}

fn read_small_file(path: &Path) -> Result<Vec<u8>, String> {
    let mut bytes = Vec::new();
    // Opening a pipe could block for ever.
    let read = path.metadata().and_then(|metadata| match metadata.is_file() {
        true => File::open(path)?.take(MAX_KEY_FILE_BYTES).read_to_end(&mut bytes),
        false => Err(std::io::Error::other("it is not a regular file")),
    });
    read.map(|_| bytes).map_err(|error| printable(&format!("{}: {error}", path.display())))
}

fn read_secret(path: &Path) -> Result<String, String> {
    let secret = text::decode(&read_small_file(path)?).text.trim().to_owned();
    match secret.is_empty() || secret.contains(char::is_control) {
        true => Err(printable(&format!("{}: it must hold the secret alone, on one line", path.display()))),
        false => Ok(secret),
    }
}

fn authorities(ca_file: Option<&Path>) -> Result<Vec<Certificate<'static>>, String> {
    let Some(path) = ca_file else {
        let system = rustls_native_certs::load_native_certs().certs;
        if system.is_empty() {
            return Err("this system has no certificate authorities; set `ca_file`".to_owned());
        }
        return Ok(system.iter().map(|certificate| Certificate::from_der(certificate).to_owned()).collect());
    };
    let certificate = |item| if let Ok(PemItem::Certificate(certificate)) = item { Some(certificate) } else { None };
    let certificates: Vec<_> = ureq::tls::parse_pem(&read_small_file(path)?).filter_map(certificate).collect();
    match certificates.is_empty() {
        true => Err(printable(&format!("{}: it holds no certificate in PEM form", path.display()))),
        false => Ok(certificates),
    }
}
