//! From the globs in the settings to the files that they match now.

use std::collections::BTreeSet;
use std::path::{Path, PathBuf};

/// Far more than a router's dumps and a day of update files.
const MAX_FILES: usize = 10_000;

/// Every matching file, once. A pattern that matches none is an error: its data would be missing from the plan.
pub fn expand(patterns: &[PathBuf]) -> Result<Vec<PathBuf>, String> {
    // As in a shell, so that `*` does not pick up a writer's hidden draft.
    let options = glob::MatchOptions { require_literal_leading_dot: true, ..glob::MatchOptions::new() };
    let (mut files, mut seen) = (Vec::new(), BTreeSet::new());
    for pattern in patterns {
        let refuse = |cause: &dyn std::fmt::Display| format!("{}: {cause}", pattern.display());
        let mut matched = false;
        for path in glob::glob_with(&pattern.to_string_lossy(), options).map_err(|error| refuse(&error))? {
            let path = path.map_err(|error| refuse(&error))?;
            if path.is_file() {
                matched = true;
                // `latest` is often a link to a file that the same glob matches.
                if seen.insert(path.canonicalize().unwrap_or_else(|_| path.clone())) {
                    files.push(path);
                }
            }
            if files.len() > MAX_FILES {
                return Err(refuse(&format!("it matches more than the limit of {MAX_FILES} files")));
            }
        }
        if !matched {
            return Err(refuse(&why_unmatched(pattern)));
        }
    }
    Ok(files)
}

fn why_unmatched(pattern: &Path) -> String {
    match pattern.metadata() {
        Ok(_) if !pattern.is_file() => "it is not a regular file".to_owned(),
        Err(error) if error.kind() != std::io::ErrorKind::NotFound => error.to_string(),
        _ => "no such file: it is missing".to_owned(),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_file_counts_once_and_every_pattern_must_match() {
        let folder = tempfile::tempdir().unwrap();
        let at = |name: &str| folder.path().join(name);
        std::fs::write(at("a.csv"), "").unwrap();
        std::fs::write(at(".draft.csv"), "").unwrap();
        std::os::unix::fs::symlink(at("a.csv"), at("latest.csv")).unwrap();
        assert_eq!(expand(&[at("*.csv"), at("a.csv")]), Ok(vec![at("a.csv")]));
        assert!(expand(&[at("*.csv"), at("b.csv")]).unwrap_err().contains("b.csv: no such file"));
        assert!(expand(&[folder.path().to_owned()]).unwrap_err().contains("not a regular file"));
    }
}
