//! JSON: an object on each line, or documents with rows inside, such as the answers of Prometheus and ClickHouse.

use serde_json::{Map, Value};

use super::columns::{Columns, NoHeader};
use super::error::{DemandError, RefusalCause};
use super::heading::Heading;
use super::rows::{FileRow, RowCells, RowVisitor, is_comment, names_types};
use super::unit::Unit;
use super::{destination, number};

/// The keys under which a document keeps its rows.
const ROW_KEYS: [&str; 6] = ["data", "result", "results", "rows", "records", "prefixes"];
/// What ClickHouse sends between rows, each as an object with this one key.
const ASIDES: [&str; 6] = ["meta", "progress", "totals", "min", "max", "rows_before_limit_at_least"];

/// Whether a first line opens a document, rather than being one row.
pub(super) fn is_document(line: &str) -> bool {
    match serde_json::from_str::<Map<String, Value>>(line) {
        Ok(object) => rows_of(&object).is_some() || complaint(&object).is_some() || object.values().all(is_nested),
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

fn is_nested(value: &Value) -> bool {
    value.is_array() || value.is_object()
}

/// Rows are numbered in order, since their lines are no longer known.
pub(super) fn each_row(values: &[Value], visit: RowVisitor) -> Result<(), DemandError> {
    let mut reader = ObjectReader::default();
    let mut position = 0;
    for value in values {
        let value = value.get("row").filter(|row| is_nested(row)).unwrap_or(value);
        if let Some(described) = value.get("meta").or(value.get("columns")).and_then(Value::as_array) {
            reader.headings = described.iter().map(|one| cell(one.get("name").unwrap_or(one)).0).collect();
        }
        let listed = value.as_array().filter(|list| list.first().is_none_or(is_nested));
        let rows = listed.or_else(|| rows_of(value.as_object()?));
        let table = value.get("data").unwrap_or(value).as_object().filter(|table| rows.is_none() && !is_aside(table));
        if let Some(columns) = table.and_then(|table| table.values().map(Value::as_array).collect::<Option<Vec<_>>>()) {
            let keys: Vec<&str> = table.into_iter().flatten().map(|(key, _)| key.as_str()).collect();
            for row in 0..columns.iter().map(|column| column.len()).max().unwrap_or(0) {
                position += 1;
                let cells = columns.iter().map(|column| cell(column.get(row).unwrap_or(&Value::Null)));
                reader.read(position, &keys, &Vec::from_iter(cells), visit)?;
            }
            continue;
        }
        let rows = match (rows, table) {
            (Some(rows), _) => Vec::from_iter(rows),
            // Each row is under a key of its own.
            (_, Some(table)) if table.values().all(is_nested) && !table.contains_key("metric") => {
                table.values().collect()
            }
            _ => vec![value],
        };
        for row in rows {
            position += 1;
            reader.read_value(position, row, visit)?;
        }
    }
    Ok(())
}

fn is_aside(object: &Map<String, Value>) -> bool {
    object.len() == 1 && ASIDES.iter().any(|&key| object.contains_key(key))
        || object.get("event_type").is_some_and(|event| event == "purge_init" || event == "purge_close")
}

pub(super) fn each_line(text: &str, visit: RowVisitor) -> Result<(), DemandError> {
    let mut reader = ObjectReader::default();
    for (number, line) in (1..).zip(text.split_inclusive('\n')) {
        let json = line.trim().trim_start_matches('\u{feff}');
        if json.is_empty() || is_comment(json) {
            continue;
        }
        match serde_json::from_str(json) {
            Ok(value) => reader.read_value(number, &value, visit)?,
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
    /// For rows that are plain lists.
    headings: Vec<String>,
    keys: Vec<String>,
    columns: Option<Columns>,
}

impl ObjectReader {
    fn read_value(&mut self, line: u64, row: &Value, visit: RowVisitor) -> Result<(), DemandError> {
        match row {
            Value::Object(object) if is_aside(object) => Ok(()),
            Value::Object(_) if row["metric"].is_object() => self.read_series(line, row, visit),
            Value::Object(object) => {
                if let Some(complaint) = complaint(object).filter(|_| object.len() == 1) {
                    return Err(RefusalCause::Corrupt.error(complaint));
                }
                let keys: Vec<&str> = object.keys().map(String::as_str).collect();
                self.read(line, &keys, &Vec::from_iter(object.values().map(cell)), visit)
            }
            Value::Array(names) if self.headings.is_empty() && names.iter().all(Value::is_string) => {
                self.headings = names.iter().map(|name| cell(name).0).collect();
                Ok(())
            }
            Value::Array(_) if self.columns.is_none() && names_types(&row.to_string()) => Ok(()),
            Value::Array(cells) if cells.len() == self.headings.len() => {
                let headings = std::mem::take(&mut self.headings);
                let keys: Vec<&str> = headings.iter().map(String::as_str).collect();
                let result = self.read(line, &keys, &Vec::from_iter(cells.iter().map(cell)), visit);
                self.headings = headings;
                result
            }
            _ => visit(line, Err("it is not a JSON object, nor a list under names like `prefix` and `bps`".to_owned())),
        }
    }

    /// One of Prometheus's series: labels, and one or more times with a value. Values are bit/s unless its name differs.
    fn read_series(&mut self, line: u64, series: &Value, visit: RowVisitor) -> Result<(), DemandError> {
        let name = series["metric"]["__name__"].as_str().unwrap_or_default();
        let unit = unit_heading(name).map_err(|why| RefusalCause::Ambiguous.at_line(line, why))?;
        let labels = series["metric"].as_object().into_iter().flatten();
        let labels = labels.filter_map(|(key, value)| Some((key.as_str(), value.as_str()?)));
        let mask =
            labels.clone().find(|(key, value)| number::whole_number(value).is_some() && Heading::new(key).is_mask());
        let identity = series["metric"].to_string();
        let prefix = destination::among_labels(labels).unwrap_or(&identity);
        let mut cells =
            ["", "", prefix, mask.map_or("", |(_, value)| value), &identity].map(|text| (text.to_owned(), true));
        for point in series["values"].as_array().map_or(std::slice::from_ref(&series["value"]), Vec::as_slice) {
            (cells[0].0, cells[1].0) = (cell(&point[0]).0, cell(&point[1]).0);
            self.read(line, &["time", unit, "prefix", "mask", "instance"], &cells, visit)?;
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

/// The heading for the values of the metric with this name.
fn unit_heading(name: &str) -> Result<&str, String> {
    let heading = Heading::new(name);
    if heading.is_inbound() || heading.has(&["packet", "packets", "pkts", "pps"]) {
        return Err(format!(
            "`{name}` does not seem to be outbound bit/s; if it is, ask for `sum by (prefix) ({name})`"
        ));
    }
    match heading.unit {
        Some(Unit::Rate(_)) if !name.ends_with("_total") => Ok(name),
        None if !name.ends_with("_total") => Ok("bps"),
        _ => Err(format!("`{name}` is not a rate; ask for bit/s, as in `rate({name}[5m]) * 8`")),
    }
}
