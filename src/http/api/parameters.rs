//! A request's query string. Anything unknown is refused, so that a typing slip cannot pass for an answer.

use axum::extract::{FromRequestParts, Query};
use axum::http::request::Parts;

use super::ApiError;

/// Room to name every link at its longest.
const MAX_URL_BYTES: usize = 16 << 10;
const DEFAULT_LIMIT: usize = 1000;
const MAX_LIMIT: usize = 5000;

pub struct Parameters(pub Vec<(String, String)>);

/// A stretch of a long list.
#[derive(Clone, Copy)]
pub struct Page {
    pub offset: usize,
    pub limit: usize,
}

impl<S: Sync> FromRequestParts<S> for Parameters {
    type Rejection = ApiError;

    async fn from_request_parts(request: &mut Parts, _: &S) -> Result<Parameters, ApiError> {
        if request.uri.path_and_query().is_some_and(|url| url.as_str().len() > MAX_URL_BYTES) {
            return Err(ApiError::too_long(format!("the URL is over {MAX_URL_BYTES} bytes")));
        }
        Query::try_from_uri(&request.uri).map(|Query(pairs)| Parameters(pairs)).map_err(ApiError::bad_request)
    }
}

impl Parameters {
    /// The values of these parameters, each given once at most.
    pub fn only<const N: usize>(&self, names: [&str; N]) -> Result<[Option<&str>; N], ApiError> {
        let mut values = [None; N];
        for (name, value) in &self.0 {
            let refuse = |cause| ApiError::bad_request(format!("{name}: {cause}"));
            let position = names.iter().position(|known| known == name).ok_or_else(|| refuse("no such parameter"))?;
            if values[position].replace(value.as_str()).is_some() {
                return Err(refuse("it is given twice"));
            }
        }
        Ok(values)
    }

    pub fn page(&self) -> Result<Page, ApiError> {
        let [offset, limit] = self.only(["offset", "limit"])?;
        let offset =
            offset.map_or(Ok(0), str::parse).map_err(|_| ApiError::bad_request("offset: it must be a count"))?;
        let limit = limit.map_or(Ok(DEFAULT_LIMIT), str::parse).ok().filter(|limit| (1..=MAX_LIMIT).contains(limit));
        let limit = limit.ok_or_else(|| ApiError::bad_request(format!("limit: it must be from 1 to {MAX_LIMIT}")))?;
        Ok(Page { offset, limit })
    }
}
