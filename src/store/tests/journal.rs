use tokio::sync::oneshot;

use super::*;

impl Rehearsal {
    /// The value and the count of each entry, oldest first.
    fn folded(&mut self) -> Json {
        self.save();
        self.entries().into_iter().rev().map(|it| json!([it.entry.value, it.count])).collect()
    }

    pub(super) fn claim(&mut self, id: u128, content: u128) -> Option<Earlier> {
        let (reply, mut answer) = oneshot::channel();
        let entry = Entry { outcome: Some("unknown".into()), ..write_of(content as u64, 0) };
        let claim = Claim { id: WriteId { caller: 1, id, content }, entry, reply };
        lock(&self.store.0.inbox).mail.claims.push(claim);
        self.save();
        answer.try_recv().unwrap().unwrap()
    }
}

#[test]
fn only_a_true_repeat_is_folded() {
    let directory = TempDir::new().unwrap();
    let mut run = Rehearsal::new(directory.path());
    let by_bert = Entry { who: Some("bert".into()), ..write_of(5, 5) };
    let entries = [write_of(5, 0), write_of(5, 0), write_of(5, 5.0), write_of(5, 7), by_bert];
    entries
        .into_iter()
        .chain([write_of(6, 5), write_of(5, 6)])
        .for_each(|it| run.store.journal(it));
    run.pass(HOUR);
    run.store.journal(write_of(5, 5));
    assert_eq!(run.folded(), json!([[5, 3], [5, 1], [5, 1], [6, 1], [5, 1], [5, 1]]));
}

#[test]
fn a_write_in_another_unit_or_after_a_reload_is_no_repeat() {
    let directory = TempDir::new().unwrap();
    let mut run = Rehearsal::new(directory.path());
    let in_bar = Entry { unit: Some("bar".into()), ..write_of(5, 5) };
    for entry in [write_of(5, 5), in_bar.clone(), Entry::new(Kind::Reload), in_bar] {
        run.store.journal(entry);
    }
    assert_eq!(run.folded(), json!([[5, 1], [5, 1], [null, 1], [5, 1]]));
}

#[test]
fn a_master_that_writes_in_every_cycle_gets_an_entry_a_minute_and_anybody_else_each() {
    for (may_be_cyclic, expected) in [(true, 12), (false, 180)] {
        let directory = TempDir::new().unwrap();
        let mut run = Rehearsal::new(directory.path());
        for value in 1..=180 {
            run.store.journal(Entry { may_be_cyclic, ..write_of(value, value - 1) });
            run.pass(SECOND);
        }
        run.save();
        let entries = run.entries();
        assert_eq!((entries.len(), &entries[0].entry.value), (expected, &json!(180)));
        assert_eq!(entries.iter().map(|entry| entry.count).sum::<i64>(), 180);
    }
}

#[test]
fn the_journal_is_searched_by_name_kind_and_time_a_page_at_a_time() {
    let directory = TempDir::new().unwrap();
    let mut run = Rehearsal::new(directory.path());
    for value in 0..6 {
        run.store.journal(write_of(value, -1));
        run.store.journal(Entry { value: (-1).into(), ..Entry::new(Kind::Reload) });
        run.pass(value % 2 * MINUTE);
    }
    run.save();
    let values = |name: Option<&str>, kind, period| {
        let mut question = JournalQuestion { name: name.map(Into::into), kind, period };
        let mut values = Vec::new();
        loop {
            let page = run.reader().journal(&question, 1).unwrap();
            values.extend(page.entries.iter().map(|it| it.entry.value.as_i64().unwrap()));
            let Some(next) = page.next else { return values };
            question.period.to = Some(Moment::Bookmark(next));
        }
    };
    let second_minute = between(START + MINUTE, START + 2 * MINUTE);
    assert_eq!(values(Some("LIMIT"), None, EVER), [5, 4, 3, 2, 1, 0]);
    assert_eq!(values(None, Some(Kind::Write), second_minute), [3, 2]);
    assert_eq!(values(None, None, second_minute), [-1, 3, -1, 2]);
    assert_eq!(values(Some("limit"), Some(Kind::Alarm), EVER), [0; 0]);
}

#[test]
fn an_id_outlives_a_crash_whatever_the_clock_says_and_goes_after_ten_minutes_of_running() {
    let directory = TempDir::new().unwrap();
    let mut run = boot(&settings(&directory), "a", START);
    assert_eq!([run.claim(1, 7), run.claim(2, 8)], [None, None]);
    run.store.settle(WriteId { caller: 1, id: 1, content: 7 }, &"done");
    run.save();
    drop(run);
    drop(boot(&settings(&directory), "b", START + DAY));
    let mut run = boot(&settings(&directory), "c", START + 9 * DAY);
    run.pass(9 * MINUTE);
    run.save();
    assert_eq!(run.claim(1, 7), Some(Earlier::Settled("\"done\"".into())));
    assert_eq!(run.claim(1, 9), Some(Earlier::OtherContent));
    assert_eq!(run.claim(2, 8), Some(Earlier::Unsettled));
    assert_eq!(run.folded(), json!([[8, 1]]), "what was under way is in the journal, once");
    run.pass(2 * MINUTE);
    run.save();
    assert_eq!(run.claim(1, 9), None);
}
