//! Metrics, health checks, the API and the page. All are read-only, and all read one immutable view of the controller.

pub mod api;
mod hosts;
mod metrics;
mod page;
mod server;
mod shared;

use axum::Router;
use axum::body::Body;
use axum::extract::State;
use axum::http::{HeaderValue, StatusCode, header};
use axum::response::{IntoResponse, Response};
use axum::routing::get;

use metrics::Scraper;
pub use server::serve;
pub use shared::SharedView;

fn router(shared: SharedView) -> Router {
    Router::new()
        .route("/metrics", get(scrape).with_state(Scraper::new(shared.clone())))
        .route("/healthz", get(health))
        .route("/readyz", get(readiness))
        .with_state(shared.clone())
        .merge(api::router(shared.clone()))
        .merge(page::router())
        .layer(axum::middleware::from_fn_with_state(shared, hosts::check))
        .layer(axum::middleware::map_response(confine))
}

/// A browser may load only our own files, turn no text into markup, and show no old answer.
async fn confine(mut response: Response) -> Response {
    let policy = "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; \
                  base-uri 'none'; form-action 'none'; frame-ancestors 'none'; require-trusted-types-for 'script'";
    for (name, value) in [
        (header::CONTENT_SECURITY_POLICY, policy),
        (header::X_CONTENT_TYPE_OPTIONS, "nosniff"),
        (header::REFERRER_POLICY, "no-referrer"),
        (header::CACHE_CONTROL, "no-store"),
    ] {
        response.headers_mut().insert(name, HeaderValue::from_static(value));
    }
    response
}

async fn scrape(State(scraper): State<Scraper>) -> Response {
    match scraper.scrape().await {
        Ok(text) => {
            ([(header::CONTENT_TYPE, "text/plain; version=0.0.4; charset=utf-8")], Body::new(text)).into_response()
        }
        Err(error) => (StatusCode::INTERNAL_SERVER_ERROR, error).into_response(),
    }
}

async fn health(State(shared): State<SharedView>) -> (StatusCode, &'static str) {
    if shared.view().stuck {
        (StatusCode::SERVICE_UNAVAILABLE, "the planner is stuck\n")
    } else {
        (StatusCode::OK, "ok\n")
    }
}

async fn readiness(State(shared): State<SharedView>) -> (StatusCode, String) {
    let view = shared.view();
    if view.ready {
        return (StatusCode::OK, "ready\n".to_owned());
    }
    let why = view.hold.as_ref().map_or("the first cycle is running", |hold| &hold.detail);
    (StatusCode::SERVICE_UNAVAILABLE, format!("no plan yet: {why}\n"))
}
