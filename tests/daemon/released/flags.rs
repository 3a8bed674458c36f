//! The commands and their flags, as `--help` lists them.

use super::release::{Release, releases};

/// A line of the help that is indented further than this continues an entry.
const ENTRY_INDENT: usize = 6;

/// The entries under a heading such as `Options:`, each with its lines joined.
fn entries(help: &str, is_heading: impl Fn(&str) -> bool) -> Vec<String> {
    let mut entries: Vec<String> = Vec::new();
    let mut is_wanted = false;
    for line in help.lines().filter(|line| !line.trim().is_empty()) {
        let indent = line.len() - line.trim_start().len();
        if indent == 0 {
            is_wanted = is_heading(line);
        } else if is_wanted && indent <= ENTRY_INDENT {
            entries.push(format!("{}  ", line.trim()));
        } else if is_wanted {
            entries.last_mut().unwrap().push_str(&format!("{}\n", line.trim()));
        }
    }
    entries
}

/// What follows `opening` in an entry, up to the closing bracket.
fn bracketed<'a>(entry: &'a str, opening: &str) -> Option<&'a str> {
    let (_, rest) = entry.split_once(opening)?;
    Some(rest.split_once(']')?.0.trim())
}

/// The facts about an entry's value: its environment variable, its default and its choices.
fn value_facts(entry: &str) -> Vec<String> {
    let mut facts = Vec::new();
    let words: Vec<_> = entry.split_whitespace().collect();
    let text = words.join(" ");
    if let Some(variable) = bracketed(&text, "[env:") {
        facts.push(format!("is read from {}", variable.split('=').next().unwrap()));
    }
    let default = bracketed(&text, "[default:").or(bracketed(&text, "[default interval:"));
    // A default of several words is a sentence, which may be reworded.
    if let Some(default) = default.filter(|default| !default.contains(' ')) {
        facts.push(format!("is {default} by default"));
    }
    let inline = bracketed(&text, "[possible values:").map(|choices| choices.split(", "));
    let listed = entry.lines().filter_map(|line| line.strip_prefix("- ")?.split(':').next());
    let choices = inline.into_iter().flatten().chain(listed);
    facts.extend(choices.map(|choice| format!("can be {choice}")));
    facts
}

/// The facts about an entry such as `-c, --config <FILE>  The file`, each led by the long name.
fn flag_facts(entry: &str) -> Vec<String> {
    let (head, _) = entry.split_once("  ").unwrap();
    let long = head.split(' ').find(|word| word.starts_with("--")).unwrap();
    let mut facts = value_facts(entry);
    if let Some((short, _)) = head.split_once(", ") {
        facts.push(format!("is also {short}"));
    }
    if !head.contains(" <") {
        facts.push("can stand without a value".into());
    }
    if head.contains('<') {
        facts.push("takes a value".into());
    }
    facts.iter().map(|fact| format!("{long} {fact}")).collect()
}

/// The facts about the argument at `position`, which counts from 1. Its name may change.
fn argument_facts(position: usize, entry: &str) -> Vec<String> {
    let mut facts = value_facts(entry);
    facts.push("is taken".into());
    if entry.starts_with('[') {
        facts.push("can be left out".into());
    }
    facts.iter().map(|fact| format!("argument {position} {fact}")).collect()
}

/// The facts about one command, or about the program itself if `command` is empty.
fn command_facts(release: &Release, command: &str) -> Vec<String> {
    let (status, help) = release.run(&format!("{command} --help"));
    assert_eq!(status, 0, "{command} --help");
    let mut facts = Vec::new();
    for (index, entry) in entries(&help, |heading| heading == "Arguments:").iter().enumerate() {
        facts.extend(argument_facts(index + 1, entry));
    }
    for entry in entries(&help, |heading| heading.ends_with(':'))
        .iter()
        .filter(|entry| entry.starts_with('-'))
    {
        facts.extend(flag_facts(entry));
    }
    let name = format!("pnet-gateway {command}");
    facts.iter().map(|fact| format!("{}: {fact}", name.trim())).collect()
}

#[test]
fn every_command_and_flag_is_still_there_with_its_default_and_its_choices() {
    for release in releases() {
        let mut facts = command_facts(&release, "");
        let (_, help) = release.run("--help");
        for entry in entries(&help, |heading| heading == "Commands:") {
            let command = entry.split(' ').next().unwrap();
            if command != "help" {
                facts.extend(command_facts(&release, command));
            }
        }
        release.expect_lines("flags.txt", &facts);
    }
}
