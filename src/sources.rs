//! From the globs in the settings to the files that they match now.

use std::collections::BTreeSet;
use std::path::{Path, PathBuf};

/// Far more than a router's dumps and a day of update files.
const MAX_FILES: usize = 10_000;

/// What some patterns match now.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Matches {
    /// Every matching file, once.
    pub files: Vec<PathBuf>,
    /// The patterns that gave no files, each with its error.
    pub failed: Vec<(PathBuf, String)>,
}

impl Matches {
    pub fn of(patterns: &[PathBuf]) -> Matches {
        let (mut matches, mut seen) = (Matches::default(), BTreeSet::new());
        for pattern in patterns {
            let unseen = matching(pattern).and_then(|mut files| {
                // `latest` is often a link to a file that the same glob matches.
                files.retain(|path| seen.insert(path.canonicalize().unwrap_or_else(|_| path.clone())));
                check_count(matches.files.len() + files.len()).map(|()| files)
            });
            match unseen {
                Ok(files) => matches.files.extend(files),
                Err(cause) => matches.failed.push((pattern.clone(), format!("{}: {cause}", pattern.display()))),
            }
        }
        matches
    }

    /// The files, or the first error.
    pub fn whole(self) -> Result<Vec<PathBuf>, String> {
        self.failed.into_iter().next().map_or(Ok(self.files), |(_, error)| Err(error))
    }
}

/// Every matching file, once. A pattern that matches none is an error: its data would be missing from the plan.
pub fn expand(patterns: &[PathBuf]) -> Result<Vec<PathBuf>, String> {
    Matches::of(patterns).whole()
}

fn matching(pattern: &Path) -> Result<Vec<PathBuf>, String> {
    // As in a shell, so that `*` does not pick up a writer's hidden draft.
    let options = glob::MatchOptions { require_literal_leading_dot: true, ..glob::MatchOptions::new() };
    let mut files = Vec::new();
    for path in glob::glob_with(&pattern.to_string_lossy(), options).map_err(|error| error.to_string())? {
        files.extend(Some(path.map_err(|error| error.to_string())?).filter(|path| path.is_file()));
        check_count(files.len())?;
    }
    if files.is_empty() { Err(why_unmatched(pattern)) } else { Ok(files) }
}

fn check_count(files: usize) -> Result<(), String> {
    if files > MAX_FILES { Err(format!("it matches more than the limit of {MAX_FILES} files")) } else { Ok(()) }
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
