//! The operator's own MiniJinja template.

use std::fs::File;
use std::io::{self, Read, Write};
use std::path::Path;

use minijinja::syntax::SyntaxConfig;
use minijinja::value::Serde;
use minijinja::{AutoEscape, Environment, UndefinedBehavior};
use serde::Serialize;

use crate::policy::layout::Layout;
use crate::text;

const MAX_TEMPLATE_BYTES: u64 = 1 << 20;
const MAX_OUTPUT_BYTES: usize = 256 << 20;
/// Instructions allowed to any template, and on top of that for each prefix in each rank.
const BASE_FUEL: u64 = 5_000_000;
const FUEL_PER_ENTRY: u64 = 1000;

/// A template's text, known to compile.
#[derive(Debug)]
pub struct Template {
    name: String,
    source: String,
}

#[derive(Serialize)]
struct TemplateFields<'a> {
    router: Option<&'a str>,
    #[serde(flatten)]
    layout: &'a Layout<'a>,
}

impl Template {
    pub fn load(path: &Path) -> Result<Template, String> {
        let name = path.display().to_string();
        let mut bytes = Vec::new();
        File::open(path)
            .and_then(|file| file.take(MAX_TEMPLATE_BYTES + 1).read_to_end(&mut bytes))
            .map_err(|error| format!("cannot read {name}: {error}"))?;
        if bytes.len() as u64 > MAX_TEMPLATE_BYTES {
            return Err(format!("{name} is over the limit of {} MiB", MAX_TEMPLATE_BYTES >> 20));
        }
        let source = text::decode(&bytes).text.replace("\r\n", "\n");
        if source.trim().is_empty() {
            return Err(format!("{name} is empty"));
        }
        environment(0).and_then(|engine| engine.template_from_named_str(&name, &source).map(drop)).map_err(describe)?;
        Ok(Template { name, source })
    }

    pub fn render(&self, layout: &Layout, router: Option<&str>) -> Result<Vec<u8>, String> {
        let ranks = layout.links.iter().flat_map(|link| link.ranks.iter().chain(&link.spills));
        let entries: usize = ranks.map(|rank| rank.ipv4.len() + rank.ipv6.len()).sum();
        let engine = environment(BASE_FUEL + FUEL_PER_ENTRY * entries as u64).map_err(describe)?;
        let template = engine.template_from_named_str(&self.name, &self.source).map_err(describe)?;
        let mut output = Bounded(Vec::new());
        template.render_captured_to(Serde(TemplateFields { router, layout }), &mut output).map_err(describe)?;
        Ok(output.0)
    }
}

fn environment<'a>(fuel: u64) -> Result<Environment<'a>, minijinja::Error> {
    let mut engine = Environment::new();
    engine
        .set_syntax(SyntaxConfig::builder().trim_blocks(true).lstrip_blocks(true).keep_trailing_newline(true).build()?);
    engine.set_auto_escape_callback(|_| AutoEscape::None);
    // A misspelt name must not become a policy with a hole in it.
    engine.set_undefined_behavior(UndefinedBehavior::Strict);
    engine.set_fuel(Some(fuel));
    Ok(engine)
}

fn describe(error: minijinja::Error) -> String {
    match std::error::Error::source(&error) {
        Some(cause) => format!("{error}: {cause}"),
        None => error.to_string(),
    }
}

struct Bounded(Vec<u8>);

impl Write for Bounded {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        if self.0.len() + bytes.len() > MAX_OUTPUT_BYTES {
            return Err(io::Error::other(format!("the output is over the limit of {} MiB", MAX_OUTPUT_BYTES >> 20)));
        }
        self.0.write(bytes)
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}
