//! Running `birdc configure` without undoing what an operator is in the middle of.
//!
//! By itself it enables every protocol that was disabled by hand, and cancels a pending `configure timeout`. So BIRD is
//! asked first, through the same client, which takes its commands on standard input.

use std::time::Duration;

use jiff::SignedDuration;
use jiff::civil::DateTime;

use super::command::{Runner, quote};
use crate::settings::CommandLine;

const QUESTIONS: &str = "configure status\nshow status\nshow protocols\n";
/// BIRD prints one moment a little differently each time.
const CLOCK_JITTER: SignedDuration = SignedDuration::from_millis(20);
const PAUSE: Duration = Duration::from_millis(100);
/// How many pauses a reconfiguration may take before it is left to itself.
const MAX_PAUSES: usize = 100;

/// An `apply` command that is `birdc configure`, here or through `ssh`, `sudo` and the like.
#[derive(Debug, PartialEq)]
pub struct Birdc {
    /// The same command without `configure`.
    client: CommandLine,
    is_soft: bool,
}

/// What earlier answers of one BIRD showed.
#[derive(Default)]
pub struct BirdHistory {
    has_answered: bool,
    /// When the configuration that was last seen under `configure timeout` was loaded.
    unconfirmed_load: Option<DateTime>,
}

/// BIRD's answer to [`QUESTIONS`].
#[derive(Debug, Default, PartialEq)]
struct BirdState {
    is_unconfirmed: bool,
    is_reconfiguring: bool,
    /// When the configuration in force was loaded. An undo takes this back.
    loaded_at: Option<DateTime>,
    /// Each protocol's name and state.
    protocols: Vec<(String, String)>,
}

impl Birdc {
    pub fn recognise(apply: &CommandLine) -> Option<Birdc> {
        let mut client = apply.clone();
        let is_soft = remove_last_word(&mut client.arguments, "soft");
        let configures = remove_last_word(&mut client.arguments, "configure");
        let mut words = std::iter::once(&client.program).chain(&client.arguments).flat_map(|words| words.split(' '));
        let is_birdc = words.any(|word| matches!(word.rsplit('/').next(), Some("birdc" | "birdcl")));
        (configures && is_birdc).then_some(Birdc { client, is_soft })
    }

    /// The protocols that must stay down, or why BIRD must be left alone for now.
    pub async fn protocols_to_keep_down(
        &self,
        runner: &Runner<'_>,
        history: &mut BirdHistory,
    ) -> Result<Vec<String>, String> {
        match self.ask(runner).await {
            Ok(state) => {
                history.check(&state)?;
                Ok(state.protocols_in(&["down"]).map(str::to_owned).collect())
            }
            Err(error) if history.has_answered => Err(error),
            // A rule of `sudo` or `ssh` may allow the exact `apply` command and nothing else.
            Err(error) => {
                tracing::warn!("applying without a look for disabled sessions or a `configure timeout`: {error}");
                Ok(Vec::new())
            }
        }
    }

    /// Configures, and disables these protocols again in the same breath: far sooner than a session can come up.
    pub async fn configure_keeping_down(&self, runner: &Runner<'_>, protocols: &[String]) -> Result<(), String> {
        let configure = if self.is_soft { "configure soft" } else { "configure" };
        let disable: String = protocols.iter().map(|name| format!("disable \"{name}\"\n")).collect();
        let reply = runner.converse(&self.client, &format!("{configure}\n{disable}")).await?;
        if reply.contains("Reconfigured") {
            return Ok(());
        }
        if !reply.contains("Reconfiguration in progress") {
            let answers: Vec<&str> = answers(&reply).collect();
            return Err(format!("BIRD refused it{}", quote(answers.join("\n").as_bytes())));
        }
        // BIRD may not have come to those protocols yet.
        for _ in 0..MAX_PAUSES {
            let reply = runner.converse(&self.client, &format!("configure status\n{disable}")).await?;
            if !reply.contains("Reconfiguration in progress") {
                break;
            }
            tokio::time::sleep(PAUSE).await;
        }
        Ok(())
    }

    async fn ask(&self, runner: &Runner<'_>) -> Result<BirdState, String> {
        let reply = runner.converse(&self.client, QUESTIONS).await?;
        BirdState::parse(&reply).ok_or_else(|| format!("BIRD listed no protocols{}", quote(reply.as_bytes())))
    }
}

/// Removes `word` from the end of the last argument, unless that is a script, which may need its standard input.
fn remove_last_word(arguments: &mut Vec<String>, word: &str) -> bool {
    let Some(last) = arguments.last_mut() else { return false };
    if last == word {
        return arguments.pop().is_some();
    }
    let is_plain = last.chars().all(|letter| letter.is_ascii_alphanumeric() || " -_./".contains(letter));
    let rest = last.strip_suffix(word).and_then(|rest| rest.strip_suffix(' ')).filter(|_| is_plain);
    rest.map(str::len).inspect(|&length| last.truncate(length)).is_some()
}

/// The lines of a session, without the client's prompts and its echo of our commands.
fn answers(reply: &str) -> impl Iterator<Item = &str> {
    // The client wipes its prompt with an escape sequence, or with spaces where there is no terminal, as under systemd.
    let lines = reply.lines().filter_map(|line| line.rsplit('\r').next()?.rsplit("\x1b[K").next());
    lines.filter(|line| !line.starts_with("bird>"))
}

impl BirdState {
    fn parse(reply: &str) -> Option<BirdState> {
        let mut rows = answers(reply).map(|line| line.split_whitespace().collect::<Vec<_>>());
        rows.find(|row| row.starts_with(&["Name", "Proto", "Table", "State"]))?;
        let protocol = |row: Vec<&str>| Some((row.first()?.to_string(), row.get(3)?.to_string()));
        let loaded_at = answers(reply).find_map(|line| line.strip_prefix("Last reconfiguration on "));
        Some(BirdState {
            is_unconfirmed: reply.contains("Configuration unconfirmed"),
            is_reconfiguring: reply.contains("Reconfiguration in progress"),
            loaded_at: loaded_at.and_then(|time| time.trim().parse().ok()),
            protocols: rows.filter_map(protocol).collect(),
        })
    }

    fn protocols_in(&self, states: &[&str]) -> impl Iterator<Item = &str> {
        self.protocols.iter().filter(|(_, state)| states.contains(&&**state)).map(|(name, _)| &**name)
    }
}

impl BirdHistory {
    /// Says why BIRD must not be configured now, if that is so.
    fn check(&mut self, state: &BirdState) -> Result<(), String> {
        self.has_answered = true;
        if state.is_unconfirmed {
            self.unconfirmed_load = state.loaded_at;
            return Err("a `configure timeout` is pending in BIRD, and applying would cancel it".to_owned());
        }
        let loads = self.unconfirmed_load.zip(state.loaded_at);
        if loads.is_some_and(|(unconfirmed, in_force)| unconfirmed.duration_since(in_force) > CLOCK_JITTER) {
            return Err("BIRD undid a configuration, and applying could load it again; \
                        mend the file and run `birdc configure`"
                .to_owned());
        }
        self.unconfirmed_load = None;
        if state.is_reconfiguring {
            return Err("BIRD is still busy with another configuration".to_owned());
        }
        match state.protocols_in(&["stop", "flush"]).next() {
            Some(name) => Err(format!("BIRD is still stopping {name:?}, which may have been disabled by hand")),
            None => Ok(()),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn command(words: &[&str]) -> CommandLine {
        CommandLine::try_from(serde_json::json!(words)).unwrap()
    }

    #[test]
    fn birdc_is_found_behind_other_programs_but_not_inside_a_script() {
        let cases: [(&[&str], &[&str], bool); 5] = [
            (&["birdc", "configure"], &["birdc"], false),
            (&["/usr/sbin/birdcl", "-s", "b.ctl", "configure", "soft"], &["/usr/sbin/birdcl", "-s", "b.ctl"], true),
            (&["sudo", "birdc", "configure soft"], &["sudo", "birdc"], true),
            (&["ssh", "edge1", "birdc", "configure"], &["ssh", "edge1", "birdc"], false),
            (&["ssh", "edge1", "sudo birdc configure"], &["ssh", "edge1", "sudo birdc"], false),
        ];
        for (apply, client, is_soft) in cases {
            assert_eq!(Birdc::recognise(&command(apply)), Some(Birdc { client: command(client), is_soft }));
        }
        let others: [&[&str]; 5] = [
            &["birdc"],
            &["./load", "configure"],
            &["birdc", "configure", "timeout", "60"],
            &["birdc", "reconfigure"],
            &["ssh", "edge1", "cat > policy && birdc configure"],
        ];
        assert!(others.iter().all(|apply| Birdc::recognise(&command(apply)).is_none()));
    }

    #[test]
    fn a_protocol_that_is_still_stopping_and_a_running_reconfiguration_are_waited_for() {
        let verdict = |status: &str, state: &str| {
            let reply = format!(
                "bird> \r\x1b[K{status}\nbird> \r\x1b[KName Proto Table State Since\nup0 BGP --- {state} 05:30\n"
            );
            BirdHistory::default().check(&BirdState::parse(&reply).unwrap())
        };
        assert_eq!(verdict("Daemon is up and running", "down"), Ok(()));
        assert!(verdict("Daemon is up and running", "flush").unwrap_err().contains("up0"));
        assert!(verdict("Reconfiguration in progress", "up").is_err());
        assert_eq!(BirdState::parse("Reconfigured\n"), None);
    }

    #[test]
    fn a_client_with_no_terminal_is_understood() {
        let reply =
            "bird> show protocols\nbird> \r      \rName Proto Table State Since\nup0 BGP --- down 05:30\nbird> ";
        assert_eq!(BirdState::parse(reply).unwrap().protocols, [("up0".to_owned(), "down".to_owned())]);
    }
}
