//! Each guide works as written, against `sim` and a gateway started from the guide's own file.

mod links;
mod mqtt;
mod reader;
mod shown;

use std::fs;

use crate::rig::*;
use reader::{Reader, blocks, page};

const SAMPLE_SHEET: &str = include_str!("../../inputs/tags.csv");

#[test]
fn first_contact_works_as_written() {
    Reader::new(22_000).follow(&page("first-contact.md"));
}

#[test]
#[ignore = "needs curl"]
fn the_guide_to_a_spreadsheet_works_as_written() {
    Reader::new(22_010).follow(&page("spreadsheet.md"));
}

#[test]
fn the_sample_spreadsheet_fits_the_bus_after_a_scan_by_init() {
    let guide = page("spreadsheet.md");
    let mut reader = Reader::new(22_070);
    reader.follow(guide.split("## 3.").next().unwrap());
    fs::write(reader.path("tags.csv"), SAMPLE_SHEET).unwrap();
    let (_, report, warnings) =
        command(&format!("check {}", reader.path("gateway.toml").display()));
    assert!(report.contains("variables: 200, of which 200 are polled"), "{report}");
    assert!(!warnings.contains("poll less often"), "{warnings}");
}

#[test]
#[ignore = "needs mbpoll"]
fn the_guide_to_scada_works_as_written() {
    let mut reader = Reader::new(22_020);
    reader.follow(&page("scada.md"));
    reader.enter("pnet-gateway read --config gateway.toml Tank01.Inlet", "true");
}

#[test]
fn the_guide_to_linking_sites_works_as_written() {
    Reader::new(22_030).follow(&page("linking-sites.md"));
}

#[test]
fn the_guide_to_finding_a_fault_works_as_written() {
    Reader::new(22_040).follow(&page("finding-a-fault.md"));
}

#[test]
fn the_guide_to_replacing_a_module_works_as_written() {
    let guide = page("replacing-a-module.md");
    let mut reader = Reader::new(22_050);
    reader.follow(&guide);
    for (name, value) in [
        ("8.FullScale", "250.0"),
        ("8.HighLevel", "212.5"),
        ("Service.PnetSerialNo.SerialNo", "SIM125"),
        ("Service.WriteEnable", "false"),
    ] {
        reader.enter(&format!("pnet-gateway read --config gateway.toml tank1.{name}"), value);
    }
    fs::write(reader.path("example"), blocks(&guide, "toml").pop().unwrap()).unwrap();
    reader.enter("pnet-gateway restore --config gateway.toml tank1 example", "");
}
