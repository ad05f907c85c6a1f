//! Any file is imported or refused with a reason, and what is stored of it reads back the same.

#![no_main]

use synod_fuzz::app::Span;
use synod_fuzz::app::calendar::icalendar::{File, resource};
use synod_fuzz::app::calendar::meeting::{Meeting, Plan};
use synod_fuzz::app::calendar::prepared::Draft;
use synod_fuzz::app::time::Timestamp;

fn drafts(bytes: &[u8]) -> Vec<Draft> {
    let Ok(mut file) = File::read(bytes, Some("Europe/Berlin")) else { return Vec::new() };
    let items = std::mem::take(&mut file.items);
    let import = |item| file.import(item, None, &|_| false, "alice", &|name| name == "bob").ok()?;
    items.into_iter().filter_map(import).map(|(draft, _)| draft).collect()
}

fn first_spans(plan: &Plan) -> Vec<Span> {
    let occurrences = plan.parts.iter().flat_map(|part| part.times.within(Span::ALWAYS).take(50));
    occurrences.map(|occurrence| occurrence.span).collect()
}

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    for Draft { plan, text } in drafts(bytes) {
        let spans = first_spans(&plan);
        assert!(spans.iter().all(|span| span.start <= span.end), "{text}");
        let meeting = Meeting::new(1, "alice", Timestamp::from_millis(0), plan);
        let exported = resource(&meeting, Some(&text), "alice").expect("it was stored");
        let again =
            Vec::from_iter(drafts(exported.as_bytes()).iter().map(|it| first_spans(&it.plan)));
        assert_eq!(again, [spans], "{exported}");
    }
});
