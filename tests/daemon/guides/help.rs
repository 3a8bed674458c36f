//! `--help` is the reference for the commands, so nothing in it may go unexplained.

use super::reader::page;
use crate::rig::*;

fn command_names() -> Vec<String> {
    let help = command("--help").1;
    let rows = help.split_once("Commands:\n").unwrap().1.lines().take_while(|it| !it.is_empty());
    let names = rows.filter_map(|row| row[2..].split(' ').next());
    names.filter(|name| !["", "help"].contains(name)).map(String::from).collect()
}

#[test]
fn every_argument_of_every_command_has_a_help_text() {
    // `--help` has each argument on a line of its own, and its text further in on the next.
    const TEXT_INDENT: &str = "          ";
    for name in command_names() {
        let help = command(&format!("{name} --help")).1;
        let arguments = help.split_once("\nUsage: ").unwrap().1.split_once("\n\n").unwrap().1;
        let lines: Vec<_> = arguments.split_once("\nExample").unwrap().0.lines().collect();
        let mut count = 0;
        for pair in lines.windows(2) {
            if pair[0].starts_with("  ") && !pair[0].starts_with(TEXT_INDENT) {
                let text = pair[1].strip_prefix(TEXT_INDENT).unwrap_or_default();
                assert!(!text.is_empty() && !text.starts_with('['), "{name} {}", pair[0]);
                count += 1;
            }
        }
        assert!(count >= 2, "{help}");
    }
}

#[test]
fn the_manual_lists_every_command() {
    let manual = page("commands.md");
    for name in command_names() {
        assert!(manual.contains(&format!("`{name}`")), "{name}");
    }
}

#[test]
fn every_commands_short_help_ends_with_an_example_of_it() {
    for name in command_names() {
        let help = command(&format!("{name} -h")).1;
        let examples = help.split_once("\nExample").unwrap().1;
        assert!(examples.contains(&format!("pnet-gateway {name}")), "{help}");
        assert!(!examples.contains("\n\n"), "{help}");
    }
}
