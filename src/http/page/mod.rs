//! The page at `/`: plain files, built into the binary.

use axum::Router;
use axum::http::header;
use axum::routing::get;

macro_rules! files {
    ($($name:literal),* $(,)?) => { &[$((concat!("/page/", $name), include_str!($name))),*] };
}

const STYLES: &[(&str, &str)] = files!["theme.css", "layout.css", "heatmap.css", "days.css"];
const SCRIPTS: &[(&str, &str)] = files![
    "main.js",
    "api.js",
    "days.js",
    "dom.js",
    "format.js",
    "grid.js",
    "heatmap.js",
    "lookup.js",
    "overview.js",
    "scenario.js",
    "tables.js",
    "worst.js",
];

pub(super) fn router() -> Router {
    let kinds: [(&str, &[(&str, &str)]); 4] = [
        ("text/html; charset=utf-8", &[("/", include_str!("index.html"))]),
        ("text/css; charset=utf-8", STYLES),
        ("text/javascript; charset=utf-8", SCRIPTS),
        ("image/svg+xml", files!["icon.svg"]),
    ];
    let mut router = Router::new();
    for (kind, files) in kinds {
        for &(path, text) in files {
            router = router.route(path, get(([(header::CONTENT_TYPE, kind)], text)));
        }
    }
    router
}
