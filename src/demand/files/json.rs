//! JSON: an object on each line, or documents with rows inside, such as the answers of Prometheus and ClickHouse.

use serde_json::{Map, Value};

use super::columns::{Columns, NoHeader};
use super::error::{DemandError, RefusalCause};
use super::heading::Heading;
use super::rows::{FileRow, RowCells, RowVisitor, is_comment};
use super::unit::Unit;

/// The keys under which a document keeps its rows.
const ROW_KEYS: [&str; 6] = ["data", "result", "results", "rows", "records", "prefixes"];

/// Whether a first line opens a document, rather than being one row.
pub(super) fn is_document(line: &str) -> bool {
    match serde_json::from_str::<Map<String, Value>>(line) {
        Ok(object) => rows_of(&object).is_some() || complaint(&object).is_some(),
        Err(error) => error.is_eof(),
    }
}

/// Parses values that follow one another, and refuses an answer that says it is an error or is partial.
pub(super) fn values(text: &str) -> Result<Vec<Value>, DemandError> {
    let values = serde_json::Deserializer::from_str(text).into_iter().collect::<Result<Vec<Value>, _>>();
    let values = values.map_err(|error| match error.is_eof() {
        true => RefusalCause::Cut.error(format!("the JSON is cut short at line {}", error.line())),
        false => RefusalCause::Corrupt.error(format!("it is not valid JSON: {error}")),
    })?;
    match values.iter().filter_map(Value::as_object).find_map(complaint) {
        Some(complaint) => Err(RefusalCause::Corrupt.error(complaint)),
        None => Ok(values),
    }
}

/// What a server's answer says is wrong with it.
pub(in crate::demand) fn complaint(answer: &Map<String, Value>) -> Option<String> {
    let said = |key: &str| {
        let value = answer.get(key).map(|value| value.as_array().map_or(Some(value), |list| list.first()))??;
        Some(value.as_str()?.chars().take(300).collect::<String>()).filter(|text| !text.is_empty())
    };
    if let Some(error) = said("error").or_else(|| said("exception")) {
        return Some(format!("the server reports an error: {error}"));
    }
    let is_partial = answer.get("isPartial").is_some_and(|partial| partial == true);
    let warning = said("warnings").or_else(|| is_partial.then(|| "a part of the store did not answer".to_owned()));
    warning.filter(|_| answer.contains_key("data")).map(|warning| format!("the answer may be partial: {warning}"))
}

fn rows_of(document: &Map<String, Value>) -> Option<&Vec<Value>> {
    ROW_KEYS.iter().find_map(|&key| match document.get(key)? {
        Value::Array(rows) if rows.first().is_none_or(|row| row.is_object() || row.is_array()) => Some(rows),
        Value::Object(inner) => rows_of(inner),
        _ => None,
    })
}

/// Rows are numbered in order, since their lines are no longer known.
pub(super) fn each_row(values: &[Value], visit: RowVisitor) -> Result<(), DemandError> {
    let mut reader = ObjectReader::default();
    let mut position = 0;
    for value in values {
        let wrapped = value.as_array().or_else(|| rows_of(value.as_object()?));
        // Rows may be plain lists, with their headings beside them.
        let described = value.get("meta").or(value.get("columns")).and_then(Value::as_array);
        let headings = described.into_iter().flatten().filter_map(|one| one.get("name").unwrap_or(one).as_str());
        let headings: Vec<&str> = headings.collect();
        for row in wrapped.map_or(std::slice::from_ref(value), Vec::as_slice) {
            position += 1;
            match row {
                Value::Object(series) if series.get("metric").is_some_and(Value::is_object) => {
                    reader.read_series(position, row, visit)?
                }
                Value::Object(object) => reader.read_object(position, object, visit)?,
                Value::Array(cells) if cells.len() == headings.len() => {
                    reader.read(position, &headings, &Vec::from_iter(cells.iter().map(cell)), visit)?;
                }
                _ => visit(position, Err("it is not a JSON object".to_owned()))?,
            }
        }
    }
    Ok(())
}

pub(super) fn each_line(text: &str, visit: RowVisitor) -> Result<(), DemandError> {
    let mut reader = ObjectReader::default();
    for (number, line) in (1..).zip(text.split_inclusive('\n')) {
        let json = line.trim().trim_start_matches('\u{feff}');
        if json.is_empty() || is_comment(json) {
            continue;
        }
        match serde_json::from_str(json) {
            Ok(object) => reader.read_object(number, &object, visit)?,
            Err(error) if error.is_eof() && !line.ends_with('\n') => {
                return Err(RefusalCause::Cut.at_line(number, "the file ends in the middle of this object"));
            }
            Err(_) => visit(number, Err("it is not one JSON object".to_owned()))?,
        }
    }
    Ok(())
}

fn cell(value: &Value) -> (String, bool) {
    match value {
        Value::String(text) => (text.clone(), false),
        Value::Null => (String::new(), false),
        other => (other.to_string(), other.is_number()),
    }
}

/// Remembers the last object's keys, which the next nearly always shares.
#[derive(Default)]
struct ObjectReader {
    keys: Vec<String>,
    columns: Option<Columns>,
}

impl ObjectReader {
    fn read_object(&mut self, line: u64, object: &Map<String, Value>, visit: RowVisitor) -> Result<(), DemandError> {
        if object.get("event_type").is_some_and(|event| event == "purge_init" || event == "purge_close") {
            return Ok(());
        }
        let keys: Vec<&str> = object.keys().map(String::as_str).collect();
        self.read(line, &keys, &Vec::from_iter(object.values().map(cell)), visit)
    }

    /// One of Prometheus's series: labels, and one or more times with a value. Values are bit/s unless its name differs.
    fn read_series(&mut self, line: u64, series: &Value, visit: RowVisitor) -> Result<(), DemandError> {
        let name = series["metric"]["__name__"].as_str().unwrap_or_default();
        let unit = match Heading::new(name).unit {
            _ if name.ends_with("_total") => None,
            Some(Unit::Rate(_)) => Some(name),
            Some(_) => None,
            None => Some("bps"),
        };
        let advice = || format!("`{name}` is not a rate; ask for bit/s, as in `rate({name}[5m]) * 8`");
        let unit = unit.ok_or_else(|| RefusalCause::Ambiguous.at_line(line, advice()))?;
        let labels = series["metric"].as_object().into_iter().flatten().filter(|(key, _)| *key != "__name__");
        let keys: Vec<&str> = ["time", unit].into_iter().chain(labels.clone().map(|(key, _)| key.as_str())).collect();
        let mut cells = vec![(String::new(), true); 2];
        cells.extend(labels.map(|(_, value)| cell(value)));
        for point in series["values"].as_array().map_or(std::slice::from_ref(&series["value"]), Vec::as_slice) {
            (cells[0].0, cells[1].0) = (cell(&point[0]).0, cell(&point[1]).0);
            self.read(line, &keys, &cells, visit)?;
        }
        Ok(())
    }

    fn read(
        &mut self,
        line: u64,
        keys: &[&str],
        cells: &[(String, bool)],
        visit: RowVisitor,
    ) -> Result<(), DemandError> {
        let columns = match &mut self.columns {
            Some(columns) if keys == self.keys => columns,
            stale => match Columns::find(keys, &Vec::from_iter(cells.iter().map(|(text, _)| text.trim()))) {
                Ok(columns) => {
                    self.keys = keys.iter().map(|&key| key.to_owned()).collect();
                    stale.insert(columns)
                }
                Err(NoHeader::Ambiguous(why)) => return Err(RefusalCause::Ambiguous.at_line(line, why)),
                Err(_) => return visit(line, Err("it needs keys like `prefix` and `bps`".to_owned())),
            },
        };
        visit(line, Ok(FileRow { columns, cells: RowCells::Json(cells) }))
    }
}
