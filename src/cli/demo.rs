//! `evenkeel demo`: the daemon on a simulated border.

use std::net::SocketAddr;
use std::path::Path;
use std::time::Duration;

use super::summary::summary;
use super::{Failure, Format};
use crate::daemon::{self, Daemon, Service};
use crate::demo;
use crate::http::SharedView;
use crate::settings::Settings;

const SETTINGS_FILE: &str = "evenkeel.toml";

#[derive(clap::Args)]
pub struct DemoArgs {
    /// Where to serve the page and the metrics
    #[arg(long, value_name = "ADDR", default_value = "127.0.0.1:9790")]
    listen: SocketAddr,
}

pub fn run(args: &DemoArgs, format: Format) -> Result<(), Failure> {
    let folder = tempfile::Builder::new().prefix("evenkeel-demo-").tempdir().map_err(Failure::other)?;
    let text = demo::settings(args.listen);
    std::fs::write(folder.path().join(SETTINGS_FILE), &text).map_err(Failure::other)?;
    // Without the environment, which could point the demo at a real daemon's state.
    let settings = Settings::parse(&text, folder.path())?;
    let demo = async {
        let daemon = Daemon::start(Box::new(move || Ok(settings.clone())))?;
        let [Some(http), Some(bmp), Some(flows)] =
            [Service::Http, Service::Bmp, Service::Flows].map(|one| daemon.address(one))
        else {
            return Err(Failure::other("the demo's listeners did not open"));
        };
        let published_in = folder.path().to_owned();
        let border = tokio::task::spawn_blocking(move || demo::simulate(bmp, flows, &published_in));
        let introduction = introduce(daemon.shared(), http, folder.path(), format);
        tokio::select! {
            () = daemon.run() => Ok(()),
            Err(failure) = introduction => Err(failure),
            Ok(Err(error)) = border => Err(Failure::other(format!("the simulated border stopped: {error}"))),
        }
    };
    daemon::block_on(demo).map_err(Failure::other)?
}

/// Says where things are, and shows the first plan.
async fn introduce(shared: SharedView, http: SocketAddr, folder: &Path, format: Format) -> Result<(), Failure> {
    let (policy, settings) = (folder.join(demo::BIRD_POLICY), folder.join(SETTINGS_FILE));
    let places = serde_json::json!({"url": format!("http://{http}"), "policy": policy.to_string_lossy(), "settings": settings.to_string_lossy()});
    format.print(&places, || {
        format!(
            "Three simulated routers send BMP and IPFIX. Demand drifts, and once a minute a link fails. Ctrl-C stops.\n\
             Page:     http://{http}/\nMetrics:  http://{http}/metrics\nPolicy:   {}\nSettings: {}",
            policy.display(),
            settings.display()
        )
    })?;
    loop {
        let view = shared.view();
        if let Some(scored) = view.scored.as_ref().filter(|_| view.ready) {
            return format.print(&scored.report.summary, || {
                format!("\n{}", summary(&scored.report, scored.posed.problem.network()))
            });
        }
        tokio::time::sleep(Duration::from_millis(100)).await;
    }
}
