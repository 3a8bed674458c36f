//! `backup`: saves the settings of a node, or of every node, for `restore`.

use std::path::{Path, PathBuf};

use serde_json::{Value as Json, json};

use super::access::{fail, gateway_of};
use super::options::{Options, Settings};
use super::output::progress_bar;
use super::{Failure, say};
use crate::base::text::nearest;
use crate::client::Session;
use crate::config::Config;
use crate::tools::backup::{EarlierFile, Made, Target, back_up, file_name};
use crate::variables::Node;

const HELP: &str = include_str!("help/backup.txt");

/// Save a node's settings in a text file. It only reads from the node
#[derive(Debug, clap::Args)]
#[command(after_help = super::examples(HELP), after_long_help = HELP)]
pub struct Args {
    /// The name of a node in --config
    #[arg(required_unless_present = "all")]
    node: Option<String>,
    /// The file to write. One that differs is kept as OUT.old
    #[arg(value_name = "OUT", required_unless_present = "all")]
    file: Option<PathBuf>,
    /// Save every node of --config in this directory, each as NAME.backup
    #[arg(long, value_name = "DIR", conflicts_with_all = ["node", "file"])]
    all: Option<PathBuf>,
    /// With --all: leave this node out; can be repeated
    #[arg(long, value_name = "NODE", requires = "all", conflicts_with = "node")]
    except: Vec<String>,
    #[command(flatten)]
    options: Options,
}

pub fn run(args: Args) -> Result<(), Failure> {
    let settings = args.options.settle()?;
    let config = config_of(&settings)?;
    if let Some(directory) = &args.all {
        return run_all(&args, &settings, config, directory);
    }
    let (name, file) = (args.node.unwrap_or_default(), args.file.unwrap_or_default());
    let (node, json) = (node_named(config, &name)?, args.options.json);
    let mut session = connect(&settings, json.then(|| json!({ "ok": false, "node": node.name })))?;
    let (gateway, table) = (gateway_of(config)?, config.table());
    let mut target = Target::new(node, gateway, &table, &mut session);
    let (report, made) = save(&mut target, &file);
    match made {
        Err(sentence) => Err(fail(sentence, json.then_some(report))),
        Ok(_) if json => say(report),
        Ok(made) => say(format_args!("{}\n{}", summary(&target, &file, &made), made.coverage)),
    }
}

/// Goes on after a node that fails, and after output that cannot be printed.
fn run_all(
    args: &Args,
    settings: &Settings,
    config: &Config,
    directory: &Path,
) -> Result<(), Failure> {
    let (gateway, table, json) = (gateway_of(config)?, config.table(), args.options.json);
    let left_out = args.except.iter().map(|name| Ok(node_named(config, name)?.route));
    let left_out = left_out.collect::<Result<Vec<_>, Failure>>()?;
    let is_wanted =
        |node: &&Node| !table.has_registers(&node.route) && !left_out.contains(&node.route);
    let nodes: Vec<_> = config.catalog.nodes().iter().filter(is_wanted).collect();
    if nodes.is_empty() {
        return Err(Failure::usage("there is no [[node]] to back up; `scan --nodes` prints them"));
    }
    let failed = || json.then(|| json!({ "ok": false }));
    std::fs::create_dir_all(directory).map_err(|error| {
        fail(format!("cannot make {}: {error}; choose another DIR", directory.display()), failed())
    })?;
    let mut session = connect(settings, failed())?;
    let (mut reports, mut failures, mut changed, mut printed) = (Vec::new(), Vec::new(), 0, Ok(()));
    for node in &nodes {
        let mut target = Target::new(node, gateway, &table, &mut session);
        let file = directory.join(file_name(&node.name));
        let (report, made) = save(&mut target, &file);
        reports.push(report);
        match made {
            Err(sentence) => failures.push(sentence),
            Ok(Made { earlier_file: EarlierFile::Same, .. }) => {}
            Ok(made) => {
                changed += 1;
                if !json {
                    printed = printed.and_then(|()| say(summary(&target, &file, &made)));
                }
            }
        }
    }
    let report = json!({
        "ok": failures.is_empty(), "directory": directory.to_string_lossy(), "changed": changed,
        "failed": failures.len(), "nodes": reports,
    });
    if !json {
        let (failed, unchanged) = (failures.len(), nodes.len() - changed - failures.len());
        let total = format!("{changed} new or changed, {unchanged} unchanged, {failed} failed.");
        printed = printed.and_then(|()| say(total));
    }
    match failures.is_empty() {
        true if json => say(report),
        true => printed,
        false => Err(fail(failures.join("\n"), json.then_some(report))),
    }
}

/// Backs one node up. Gives that as JSON, and what was made or why nothing was.
fn save(target: &mut Target, file: &Path) -> (Json, Result<Made, String>) {
    let bar = progress_bar(0).with_message(format!(", {target}"));
    let made = back_up(target, file, |read, all| {
        bar.set_length(all as u64);
        bar.set_position(read as u64);
    });
    let made = made.map_err(|error| {
        format!("{target} was not backed up, and {} is unchanged: {error}", file.display())
    });
    let mut report = target.report(file, made.is_ok());
    match &made {
        Err(sentence) => report["error"] = sentence.as_str().into(),
        Ok(Made { backup, coverage, earlier_file }) => {
            report["device_number"] = backup.device_number.into();
            report["serial_number"] = backup.serial_number.as_str().into();
            report["saved"] = backup.registers.len().into();
            report["changed"] = (!matches!(earlier_file, EarlierFile::Same)).into();
            (report["kept"], report["differences"]) = match earlier_file {
                EarlierFile::Replaced { kept, differences } => {
                    (kept.to_string_lossy().into(), json!(differences))
                }
                _ => (Json::Null, json!([])),
            };
            coverage.add_to(&mut report);
        }
    }
    (report, made)
}

/// What has been saved, and how that differs from the file before.
fn summary(target: &Target, file: &Path, Made { backup, earlier_file, .. }: &Made) -> String {
    let (count, serial, file) = (backup.registers.len(), &backup.serial_number, file.display());
    let saved = format!("Saved {count} settings of {target}, serial number {serial:?}, in {file}");
    match earlier_file {
        EarlierFile::Absent => saved,
        EarlierFile::Same => format!("{saved}\nNothing has changed, so the file is as it was."),
        EarlierFile::Replaced { kept, differences } => {
            let what = if differences.is_empty() { "is no whole backup" } else { "differs" };
            let lines: String = differences.iter().map(|line| format!("\n  {line}")).collect();
            format!("{saved}\nThe file before {what}, and is kept as {}{lines}", kept.display())
        }
    }
}

pub fn config_of(settings: &Settings) -> Result<&Config, Failure> {
    let none = "a node's name needs the file that has its [[node]]; give --config FILE";
    settings.config.as_ref().ok_or_else(|| Failure::usage(none))
}

pub fn node_named<'a>(config: &'a Config, name: &str) -> Result<&'a Node, Failure> {
    config.catalog.node(name).ok_or_else(|| {
        let names = config.catalog.nodes().iter().map(|node| node.name.clone());
        let mend = match nearest(name, names) {
            Some(nearest) => format!("did you mean {nearest}?"),
            None => "add one, with its `route` and `type`".into(),
        };
        Failure::Usage(format!("the file has no [[node]] named {name:?}; {mend}"))
    })
}

/// Opens a socket. A failure goes into `report`, if there is one.
pub fn connect(settings: &Settings, report: Option<Json>) -> Result<Session, Failure> {
    settings.connect().map_err(|problem| {
        Failure::of_arguments(&problem).unwrap_or_else(|| fail(problem.with_advice(), report))
    })
}
