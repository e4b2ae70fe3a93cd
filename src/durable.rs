//! Replacing a file so that a crash or a full disk leaves it wholly old or wholly new.

use std::fs::{self, File};
use std::io::{self, Write};
use std::os::unix::fs::{MetadataExt, fchown};
use std::path::{Path, PathBuf};

/// Writes `contents` beside `path`, syncs it and renames it into place. The file keeps its owner and permissions.
pub fn replace(path: &Path, contents: &[u8]) -> io::Result<()> {
    let path = &follow_trusted_link(path);
    let directory = path.parent().filter(|parent| !parent.as_os_str().is_empty()).unwrap_or(Path::new("."));
    fs::create_dir_all(directory)?;
    let draft = draft_path(path);
    write_draft(&draft, path, contents).and_then(|()| fs::rename(&draft, path)).inspect_err(|_| {
        let _ = fs::remove_file(&draft);
    })?;
    File::open(directory)?.sync_all()
}

/// Renaming over a symbolic link would cut it off from the file that others read. Another user's link is not followed,
/// so that the daemon's user cannot direct what root writes.
fn follow_trusted_link(path: &Path) -> PathBuf {
    let is_trusted = |link: fs::Metadata| link.uid() == 0 || link.uid() == rustix::process::geteuid().as_raw();
    let target = fs::symlink_metadata(path).is_ok_and(is_trusted).then(|| fs::canonicalize(path).ok());
    target.flatten().unwrap_or_else(|| path.to_owned())
}

/// One fixed, hidden name, so that a crash leaves at most one draft and a router's `include *.conf` never sees it.
fn draft_path(path: &Path) -> PathBuf {
    let mut name = std::ffi::OsString::from(".");
    name.push(path.file_name().unwrap_or_default());
    name.push(".draft");
    path.with_file_name(name)
}

fn write_draft(draft: &Path, replaced: &Path, contents: &[u8]) -> io::Result<()> {
    let _ = fs::remove_file(draft);
    let mut file = File::create_new(draft)?;
    // What root writes for a stopped daemon must stay the daemon's. Other users may only be able to keep the group.
    if let Some(old) = fs::symlink_metadata(replaced).ok().filter(fs::Metadata::is_file) {
        let _ = fchown(&file, Some(old.uid()), Some(old.gid())).or_else(|_| fchown(&file, None, Some(old.gid())));
        file.set_permissions(old.permissions())?;
    } else if let Some(folder) = draft.parent().and_then(|folder| fs::metadata(folder).ok()) {
        let _ = fchown(&file, Some(folder.uid()), None);
    }
    file.write_all(contents)?;
    file.sync_all()
}

#[cfg(test)]
mod tests {
    use std::os::unix::fs::PermissionsExt;

    use super::*;

    #[test]
    fn a_replaced_file_keeps_its_mode_and_its_links_and_leaves_no_draft() {
        let folder = tempfile::tempdir().unwrap();
        let (file, link) = (folder.path().join("out/policy"), folder.path().join("link"));
        replace(&file, b"old").unwrap();
        fs::set_permissions(&file, fs::Permissions::from_mode(0o640)).unwrap();
        std::os::unix::fs::symlink(&file, &link).unwrap();
        replace(&link, b"new").unwrap();
        assert_eq!(fs::read(&file).unwrap(), b"new");
        assert_eq!(fs::metadata(&file).unwrap().permissions().mode() & 0o777, 0o640);
        assert_eq!(fs::read_dir(file.parent().unwrap()).unwrap().count(), 1);
    }

    #[test]
    #[ignore = "needs root"]
    fn root_leaves_files_to_the_folder_s_owner_and_does_not_follow_that_owner_s_links() {
        let folder = tempfile::tempdir().unwrap();
        let [link, precious] = ["link", "precious"].map(|name| folder.path().join(name));
        fs::write(&precious, "root's").unwrap();
        std::os::unix::fs::symlink(&precious, &link).unwrap();
        for path in [folder.path(), &link] {
            std::os::unix::fs::lchown(path, Some(4242), None).unwrap();
        }
        replace(&link, b"new").unwrap();
        assert_eq!((fs::metadata(&link).unwrap().uid(), fs::read(&precious).unwrap()), (4242, b"root's".to_vec()));
    }
}
