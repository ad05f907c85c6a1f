//! Switches on one deliberate bug, and runs seeds until a check fails. `run` builds it in a copy of
//! the crate. Prints how many seeds that took and the check's name, or nothing.

fn main() {
    let mut numbers = std::env::args().skip(1).map(|number| number.parse().expect("a number"));
    let (bug, seeds) = numbers.next().zip(numbers.next()).expect("a bug, and the most seeds");
    std::panic::set_hook(Box::new(|_| {}));
    let simulation = synod::sim::standard();
    let run = |bug, seed| {
        synod::BUG.store(bug, std::sync::atomic::Ordering::Relaxed);
        simulation.run(seed)
    };
    // A seed that fails without the bug shows nothing about it.
    let catches = |seed| run(bug, seed).err().filter(|_| run(0, seed).is_ok());
    if let Some(failure) = (0..seeds).find_map(catches) {
        println!("{} {}", failure.seed + 1, failure.check);
    }
}
