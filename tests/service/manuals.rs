//! `evenkeel generate`.

use std::process::Command;

use crate::support::{evenkeel, fail, succeed};

#[test]
fn every_command_has_a_man_page() {
    let folder = tempfile::tempdir().unwrap();
    let pages = folder.path().join("man1");
    succeed(evenkeel().args(["generate", "man"]).arg(&pages));
    let help = succeed(evenkeel().arg("--help"));
    let commands = help.split_once("Commands:\n").unwrap().1.lines().map_while(|line| line.split_whitespace().next());
    for command in commands.filter(|&command| command != "help") {
        assert!(pages.join(format!("evenkeel-{command}.1")).exists(), "{command}");
    }
    let page = |name| std::fs::read_to_string(pages.join(name)).unwrap();
    assert!(page("evenkeel.1").contains("78 for bad settings"));
    assert!(page("evenkeel-run.1").contains(r"\-\-config"));

    let error = fail(evenkeel().args(["generate", "man"]).arg(pages.join("evenkeel.1")), 1);
    assert!(error.contains("evenkeel.1: "), "{error}");
}

#[test]
fn bash_completes_commands_and_flags() {
    let script = succeed(evenkeel().args(["generate", "completions", "bash"]));
    let folder = tempfile::tempdir().unwrap();
    std::fs::write(folder.path().join("script"), script).unwrap();
    let complete = r#"source ./script; COMP_WORDS=(evenkeel "$@"); COMP_CWORD=$#
        _evenkeel evenkeel "${COMP_WORDS[$#]}" "${COMP_WORDS[$# - 1]}"; echo "${COMPREPLY[@]}""#;
    for (words, expected) in [(&["neu"][..], "neutral\n"), (&["run", "--con"], "--config\n")] {
        let mut bash = Command::new("bash");
        assert_eq!(succeed(bash.args(["-c", complete, "bash"]).args(words).current_dir(folder.path())), expected);
    }
}
