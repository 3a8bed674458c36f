//! The columns whose meaning their titles leave in doubt. One error names them all, and gives the
//! lines that say what each most likely is.

use super::clues::{self, Clue};
use super::column::Column;
use super::titles::{Titles, is_same_title};
use super::{Cell, Finding, Remark, Sheet, quoted};
use crate::base::modbus::Table;
use crate::base::scalar::value_type;

/// So many columns are explained in words. The lines to paste have them all.
const MOST_EXPLAINED: usize = 12;

/// What the cells of one column hold.
#[derive(Clone, Copy, Default)]
struct Content {
    filled: usize,
    /// Numbers and ranges with or without a unit, yes or no, and those that give a clue.
    settings: usize,
    /// The first clue in a cell, and how many cells give the same.
    clue: Option<(Clue, usize)>,
    /// The names of `[[node]]`s.
    node_names: usize,
    /// Such as `holding` or `Read Input Registers`.
    table_names: usize,
    /// Such as 40001.
    manuals_numbers: usize,
    /// Those of them that are of registers. A number on the wire is seldom so high.
    registers_numbers: usize,
}

impl Content {
    /// Whether so many cells are at least half of those that are filled.
    fn are_most(&self, cells: usize) -> bool {
        cells > 0 && cells * 2 >= self.filled
    }

    /// The clue that most cells give. For an order one is enough, since the others may say `normal`.
    fn telling_clue(&self) -> Option<Clue> {
        let (clue, cells) = self.clue?;
        (self.are_most(cells) || [Clue::Key("word_order"), clues::ORDER].contains(&clue))
            .then_some(clue)
    }
}

/// A sheet's columns, as their doubts are settled one by one.
struct Settling<'a> {
    sheet: &'a Sheet,
    /// Those that the sheet has, with those that are proposed.
    keys: Vec<&'static str>,
    proposed: Titles,
    causes: Vec<String>,
    /// What to do about the columns that no line can mend.
    reworks: Vec<String>,
}

/// The warnings for columns that are ignored, and the one error if any are in doubt.
pub fn findings(sheet: &Sheet) -> Vec<Finding> {
    let header = &sheet.header;
    let keys = header.keys().collect();
    let mut settling = Settling {
        sheet,
        keys,
        proposed: sheet.titles.clone(),
        causes: Vec::new(),
        reworks: Vec::new(),
    };
    let is_unknown = |&index: &usize| {
        let title = &header.titles[index];
        header.columns[index].is_none() && !title.is_empty() && !sheet.titles.ignores(title)
    };
    let unknown: Vec<_> = (0..header.titles.len()).filter(is_unknown).collect();
    let address = settling.doubtful_address();
    let contents =
        if unknown.is_empty() && address.is_none() { Vec::new() } else { contents(sheet) };
    if let Some(index) = address {
        settling.settle_address(index, contents[index]);
    }
    let warnings =
        unknown.into_iter().filter_map(|index| settling.settle_unknown(index, contents[index]));
    let mut findings: Vec<_> =
        warnings.map(|text| Finding::Warning(Remark::new(header.line, text))).collect();
    settling.settle_offset();
    let Settling { mut causes, reworks: mut sentences, proposed, .. } = settling;
    sentences.truncate(MOST_EXPLAINED);
    causes.truncate(MOST_EXPLAINED);
    let mut to_paste = Vec::new();
    if !causes.is_empty() {
        sentences.extend(causes);
        sentences.push("If that is right, put this under its [[variable_file]]:".into());
        to_paste = proposed.to_toml();
    }
    if !sentences.is_empty() {
        let remark = Remark::new(header.line, sentences.join(". "));
        findings.push(Finding::Error(Remark { to_paste, ..remark }));
    }
    findings
}

/// The rows that may be variables.
fn rows(sheet: &Sheet) -> impl Iterator<Item = Vec<Cell>> {
    let rows = sheet.records().filter_map(|record| record.cells.ok());
    rows.filter(|cells| {
        cells.iter().filter(|cell| !cell.is_empty()).count() > 1
            && !sheet.header.is_repeated_by(cells)
    })
}

fn contents(sheet: &Sheet) -> Vec<Content> {
    let mut contents = vec![Content::default(); sheet.header.titles.len()];
    for cells in rows(sheet) {
        // A dash is how manuals leave a cell empty.
        let is_filled = |cell: &Cell| cell.text.contains(char::is_alphanumeric);
        for (cell, content) in cells.iter().zip(&mut contents).filter(|(cell, _)| is_filled(cell)) {
            content.filled += 1;
            let clue = clues::in_cell(cell);
            content.settings += usize::from(
                clue.is_some() || cell.could_be_a_setting() || clues::is_quantity(cell),
            );
            if let Some(clue) = clue {
                let (first, count) = content.clue.get_or_insert((clue, 0));
                *count += usize::from(*first == clue);
            }
            content.node_names += usize::from(sheet.node_names.contains(&cell.text.to_lowercase()));
            content.table_names += usize::from(clues::names_a_table(cell));
            let number = Table::respell_number(&cell.text);
            let table = number.and_then(|(digits, _)| Some(Table::parse_number(&digits)?.0));
            content.manuals_numbers += usize::from(table.is_some());
            content.registers_numbers += usize::from(table.is_some_and(Table::has_registers));
        }
    }
    contents
}

impl Settling<'_> {
    fn has(&self, key: &str) -> bool {
        self.keys.contains(&key)
    }

    fn has_table(&self) -> bool {
        self.has("table") || self.sheet.has_table
    }

    /// Whether the rows say in P-NET's terms where their values are.
    fn has_pnet_places(&self) -> bool {
        ["at", "swno", "channel"].iter().any(|key| self.has(key))
    }

    /// The place of the column that has a key by its own title, and not by `columns`.
    fn by_title(&self, key: &str) -> Option<usize> {
        self.sheet.header.place_of(key).filter(|_| !self.sheet.titles.renamed.0.contains_key(key))
    }

    /// Proposes a key for a column, or that it be ignored. `cause` goes on from its title.
    fn propose(&mut self, index: usize, key: Option<&'static str>, cause: &str) {
        let title = self.sheet.header.titles[index].clone();
        self.causes.push(format!("The column {} {cause}", quoted(&title)));
        self.keys.extend(key);
        match key {
            Some(key) => _ = self.proposed.renamed.0.insert(key, title),
            None => self.proposed.ignored.push(title),
        }
    }

    /// The column that has Modbus addresses, unless `columns` or a `number` says how they count.
    fn doubtful_address(&self) -> Option<usize> {
        let address = self.by_title("address").filter(|_| !self.has("number"));
        address.or_else(|| {
            self.by_title("register")
                .filter(|_| !self.has_pnet_places() && !self.has("address") && !self.has("number"))
        })
    }

    fn settle_address(&mut self, index: usize, content: Content) {
        if content.filled == 0 {
            return;
        }
        let is_titled = |key| self.by_title(key) == Some(index);
        let (is_address, is_register) = (is_titled("address"), is_titled("register"));
        let numbers =
            if self.has_table() { content.registers_numbers } else { content.manuals_numbers };
        let are_numbers = numbers * 2 > content.filled;
        if is_address && self.has_table() && !are_numbers {
            return;
        }
        if self.has_pnet_places() && !self.has("node") && !self.has("at") && !self.has("route") {
            self.propose(index, Some("node"), "looks like `node`");
        } else if self.has_pnet_places() {
            self.propose(
                index,
                None,
                "is a Modbus address, but the rows have another; it may be ignored",
            );
        } else if are_numbers {
            let cause = "looks like `number`, in which 40001 is the first holding register; if it \
                         has the numbers on the wire, it is `address`, which goes with a `table`";
            self.propose(index, Some("number"), cause);
        } else if !is_register || self.has_table() {
            let cause = "looks like `address`, the number on the wire, from 0. That needs a `table`, \
                         as a column or such as `table = \"holding\"` for the file; if it is like \
                         40001, it is `number`";
            self.propose(index, Some("address"), cause);
        }
    }

    /// Gives a warning, if the column can be ignored.
    fn settle_unknown(&mut self, index: usize, content: Content) -> Option<String> {
        let title = &self.sheet.header.titles[index];
        let has_settings = content.are_most(content.settings);
        let lacks_place = !self.has_pnet_places() && !self.has("address") && !self.has("number");
        let names_an_address =
            ["addr", "adres", "regist"].iter().any(|it| title.to_lowercase().contains(it));
        let clue = self
            .place_in_cells(content)
            .or(clues::in_title(title, has_settings))
            .or(content.telling_clue());
        if let Some(clue) = clue.filter(|_| content.filled > 0) {
            self.follow(index, clue);
            return None;
        }
        match Column::resembling(title, &self.keys) {
            _ if has_settings && lacks_place && names_an_address => {
                self.settle_address(index, content)
            }
            Some(meant) if meant.is_missed_in_silence() || has_settings => {
                self.propose(
                    index,
                    Some(meant.key),
                    &format!("is unknown, and looks like `{}`", meant.key),
                );
            }
            _ if has_settings => {
                let cause = "is unknown, and has numbers or yes and no, which could change a value; it may be ignored";
                self.propose(index, None, cause);
            }
            meant => {
                let hint =
                    meant.map(|it| format!("; did you mean `{}`?", it.key)).unwrap_or_default();
                return Some(format!("the column {} is unknown and ignored{hint}", quoted(title)));
            }
        }
        None
    }

    /// A column that says where each value is, while all rows would get the file's `node` or `table`.
    fn place_in_cells(&self, content: Content) -> Option<Clue> {
        let lacks_node = !["node", "at", "route"].iter().any(|key| self.has(key));
        let lacks_table = self.has("address") && !self.has("table") && !self.has("number");
        if lacks_node && content.are_most(content.node_names) {
            Some(clues::NODE)
        } else {
            (lacks_table && content.are_most(content.table_names)).then_some(clues::TABLE)
        }
    }

    /// Such a column never goes into the `ignore` to paste, which would give wrong values.
    fn follow(&mut self, index: usize, clue: Clue) {
        let is_taken =
            |key| self.has(key) || key == "node" && (self.has("at") || self.has("route"));
        let mend = match clue {
            Clue::Key(key) if !is_taken(key) => {
                return self.propose(
                    index,
                    Some(key),
                    &format!("is unknown, and looks like `{key}`"),
                );
            }
            Clue::Key(key) => {
                format!("looks like `{key}`, which another column gives; make them agree")
            }
            Clue::Rework(mend) => mend.into(),
        };
        let title = quoted(&self.sheet.header.titles[index]);
        self.reworks.push(format!(
            "The column {title} is unknown, and {mend}; only then delete it, or add it to `ignore`"
        ));
    }

    /// In most makers' lists an offset is a number to add. Here it counts bytes.
    fn settle_offset(&mut self) {
        let Some(offset) = self.by_title("offset") else { return };
        let proposed = self.proposed.renamed.0.get("scale");
        let mut titles = self.sheet.header.titles.iter();
        let proposed = titles.position(|title| proposed.is_some_and(|it| is_same_title(it, title)));
        let scale = proposed.or(self.by_title("scale"));
        let has_modbus_addresses = self.has("address") || self.has("number");
        let kind = self.sheet.header.place_of("type");
        let is_in_doubt = |cells: Vec<Cell>| {
            let text = |index: usize| cells.get(index).map_or("", |cell| &*cell.text);
            let has_several_bytes = || {
                let kind = kind.and_then(|at| value_type(toml::Value::from(text(at))).ok());
                kind.is_some_and(|kind| kind.size() > Some(1))
            };
            let leaves_register = has_modbus_addresses
                && match text(offset) {
                    "0" => false,
                    "1" => has_several_bytes(),
                    _ => true,
                };
            !text(offset).is_empty()
                && (leaves_register || scale.is_some_and(|at| !text(at).is_empty()))
        };
        if !rows(self.sheet).any(is_in_doubt) {
            return;
        }
        if self.has("bias") {
            self.propose(
                offset,
                Some("offset"),
                "looks like `offset`, which counts bytes, and is no `bias` to add",
            );
        } else {
            let cause = "looks like `bias`, a number to add; if it counts bytes into the register, it is `offset`";
            self.propose(offset, Some("bias"), cause);
        }
    }
}
