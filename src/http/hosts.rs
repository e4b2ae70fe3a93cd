//! Refusing requests for a name that is not ours. A web page could otherwise point its own name at a loopback address,
//! and read the API through the operator's browser.

use std::net::IpAddr;

use axum::extract::{Request, State};
use axum::http::uri::Authority;
use axum::http::{StatusCode, header};
use axum::middleware::Next;
use axum::response::{IntoResponse, Response};

use super::SharedView;

pub(super) async fn check(State(shared): State<SharedView>, request: Request, next: Next) -> Response {
    let settings = shared.view().settings.clone();
    let hosts = request.headers().get_all(header::HOST).iter().map(|host| host.as_bytes());
    let mut named = hosts.chain(request.uri().authority().map(|authority| authority.as_str().as_bytes()));
    if settings.http.allowed_hosts.as_ref().is_some_and(|allowed| !named.all(|host| is_allowed(host, allowed))) {
        return (StatusCode::FORBIDDEN, "this host name is not in http.allowed_hosts\n").into_response();
    }
    next.run(request).await
}

/// An address always passes, since nobody can point it elsewhere.
fn is_allowed(host: &[u8], allowed: &[String]) -> bool {
    let Ok(authority) = Authority::try_from(host) else { return false };
    let name = authority.host().trim_end_matches('.');
    name.trim_matches(['[', ']']).parse::<IpAddr>().is_ok()
        || allowed.iter().any(|allowed| allowed.trim_end_matches('.').eq_ignore_ascii_case(name))
}
