//! The read-only JSON API under `/api/v1`. Its types are its own, so that a change inside cannot rename a field.

mod answer;
mod busy_time;
mod error;
mod exposure;
mod gate;
mod health;
mod misgivings;
mod parameters;
mod plan;
mod scenarios;
mod status;
mod ties;
mod verdict;

use axum::extract::{Path, State};
use axum::response::{IntoResponse, Response};
use axum::routing::{any, get};
use axum::{Json, Router};
use serde_json::json;

use super::SharedView;
use crate::planner::{Advice, Explanation, PlanError, WhatIf, WhatIfQuestion, parse_address};
pub use answer::{Answer, Policy};
use busy_time::RememberedDays;
use error::ApiError;
pub use error::ErrorBody;
pub use exposure::Exposure;
use gate::Gate;
pub use gate::WHAT_IF_TIME;
use parameters::Parameters;
pub use status::Status;
pub use ties::guess_remark;
#[cfg(feature = "internals")]
pub use verdict::Level;

const ENDPOINTS: [(&str, &str); 9] = [
    ("/api/v1/status", "The verdict, the links, recent plans, and the health of feeds and policy files."),
    ("/api/v1/plan?offset=&limit=", "The current plan's rankings."),
    ("/api/v1/scenarios?offset=&limit=", "Every scored scenario, worst first."),
    ("/api/v1/scenarios/{failed}", "One scenario, like none or a+b, with each link's load."),
    ("/api/v1/heatmap", "The highest utilisation after each single and double failure."),
    ("/api/v1/explain?address=", "Where an address's traffic goes, and why."),
    ("/api/v1/what-if?fail=&capacity=&growth=&replan=", "The loads after a supposed change."),
    ("/api/v1/days", "The worst utilisation that today's plan would meet in each remembered period."),
    ("/api/v1/advise", "The growth that is left, and the single upgrade that buys the most."),
];

type ApiResult = Result<Response, ApiError>;

#[derive(Clone)]
struct Api {
    reads: Gate,
    what_ifs: Gate,
}

pub(super) fn router(shared: SharedView) -> Router {
    let unknown = any(|| async { ApiError::not_found("there is no such endpoint; /api/v1 lists them") });
    Router::new()
        .route("/api/v1", get(index))
        .route("/api/v1/", get(index))
        .route("/api/v1/status", get(status))
        .route("/api/v1/plan", get(plan))
        .route("/api/v1/scenarios", get(scenarios))
        .route("/api/v1/scenarios/{failed}", get(scenario))
        .route("/api/v1/heatmap", get(heatmap))
        .route("/api/v1/explain", get(explain))
        .route("/api/v1/what-if", get(what_if))
        .route("/api/v1/days", get(days))
        .route("/api/v1/advise", get(advise))
        .route("/api/{*rest}", unknown)
        .method_not_allowed_fallback(|| async { ApiError::read_only() })
        .with_state(Api { reads: Gate::for_reads(shared.clone()), what_ifs: Gate::for_what_ifs(shared) })
}

async fn index() -> Response {
    let endpoints = ENDPOINTS.map(|(path, description)| json!({"path": path, "description": description}));
    Json(json!({"version": env!("CARGO_PKG_VERSION"), "endpoints": endpoints})).into_response()
}

async fn status(State(api): State<Api>, parameters: Parameters) -> ApiResult {
    parameters.only([])?;
    api.reads.answer(|view| Ok(Status::new(view))).await
}

async fn plan(State(api): State<Api>, parameters: Parameters) -> ApiResult {
    let page = parameters.page()?;
    api.reads.answer(move |view| plan::rankings(view, page)).await
}

async fn scenarios(State(api): State<Api>, parameters: Parameters) -> ApiResult {
    let page = parameters.page()?;
    api.reads.answer(move |view| Answer::new(view, |scored| Ok(scenarios::list(view, scored, page)))).await
}

async fn scenario(
    State(api): State<Api>,
    failed: Result<Path<String>, axum::extract::rejection::PathRejection>,
    parameters: Parameters,
) -> ApiResult {
    parameters.only([])?;
    let Path(failed) = failed.map_err(ApiError::bad_request)?;
    api.reads.answer(move |view| Answer::new(view, |scored| scenarios::detail(view, scored, &failed))).await
}

async fn heatmap(State(api): State<Api>, parameters: Parameters) -> ApiResult {
    parameters.only([])?;
    api.reads.answer(|view| Answer::new(view, |scored| Ok(scenarios::heatmap(scored)))).await
}

async fn explain(State(api): State<Api>, parameters: Parameters) -> ApiResult {
    let [address] = parameters.only(["address"])?;
    let address = address.ok_or_else(|| ApiError::bad_request("address: it is missing"))?;
    let address = parse_address(address).map_err(ApiError::bad_request)?;
    let explained = move |view: &_| {
        Answer::new(view, |scored| Ok(Explanation::new(scored, &answer::operating_state(view), address)))
    };
    api.reads.answer(explained).await
}

async fn what_if(State(api): State<Api>, Parameters(terms): Parameters) -> ApiResult {
    let supposed = move |view: &_| {
        Answer::new(view, |scored| {
            let question = WhatIfQuestion::parse(&scored.posed.settings, &terms).map_err(ApiError::bad_request)?;
            let now = answer::operating_state(view);
            on_one_thread(|| WhatIf::new(scored, &now, &question))
        })
    };
    api.what_ifs.answer(supposed).await
}

async fn days(State(api): State<Api>, parameters: Parameters) -> ApiResult {
    parameters.only([])?;
    api.reads.answer(|view| Answer::new(view, |scored| Ok(RememberedDays::of(scored)))).await
}

async fn advise(State(api): State<Api>, parameters: Parameters) -> ApiResult {
    parameters.only([])?;
    let advised = |view: &_| {
        let now = answer::operating_state(view);
        Answer::new(view, |scored| on_one_thread(|| Advice::new(scored, &now)))
    };
    api.what_ifs.answer(advised).await
}

/// In the shared pool, the daemon's cycle would queue behind a search.
fn on_one_thread<T: Send>(search: impl FnOnce() -> Result<T, PlanError> + Send) -> Result<T, ApiError> {
    let pool = rayon::ThreadPoolBuilder::new().num_threads(1).build().map_err(ApiError::internal)?;
    pool.install(search).map_err(ApiError::internal)
}
