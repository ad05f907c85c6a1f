//! Every command, described once for help, completion and the one-shot subcommands.

use super::context::Parsed;
use crate::hosts::did_you_mean;

/// Where a command is on offer.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Scope {
    /// At every prompt, and as `synod COMMAND --node NAME`.
    Everywhere,
    /// At every prompt.
    Prompt,
    /// At the prompt of `synod demo`.
    Demo,
}

/// One command.
#[derive(Debug, PartialEq, Eq)]
pub struct Spec {
    pub name: &'static str,
    /// The heading under which `help` lists it.
    pub group: &'static str,
    pub scope: Scope,
    pub arguments: &'static str,
    pub summary: &'static str,
    /// One paragraph, or nothing where the summary says it all.
    pub details: &'static str,
    /// Whole lines, as typed at the prompt.
    pub examples: &'static [&'static str],
}

impl Spec {
    /// The command with this name, in any letter case.
    pub fn find(typed: &str) -> Parsed<&'static Spec> {
        let name = match typed.to_lowercase().as_str() {
            "quit" => "exit".to_owned(),
            "?" => "help".to_owned(),
            name => name.to_owned(),
        };
        COMMANDS.iter().find(|spec| spec.name == name).ok_or_else(|| {
            let names = COMMANDS.iter().map(|spec| spec.name).chain(["quit"]);
            let advice = did_you_mean(typed, names).unwrap_or("`help` lists them".to_owned());
            format!("there is no command {typed:?}; {advice}")
        })
    }

    pub fn usage(&self) -> String {
        format!("{} {}", self.name, self.arguments).trim_end().to_owned()
    }

    const fn new(
        (group, scope): (&'static str, Scope),
        name: &'static str,
        arguments: &'static str,
        summary: &'static str,
    ) -> Spec {
        Spec { name, group, scope, arguments, summary, details: "", examples: &[] }
    }

    const fn explained(self, details: &'static str, examples: &'static [&'static str]) -> Spec {
        Spec { details, examples, ..self }
    }
}

const FEED: (&str, Scope) = ("Feed", Scope::Everywhere);
const PEOPLE: (&str, Scope) = ("People", Scope::Everywhere);
const CALENDAR: (&str, Scope) = ("Calendar", Scope::Everywhere);
const CLUSTER: (&str, Scope) = ("Cluster", Scope::Everywhere);
const LAB: (&str, Scope) = ("Lab", Scope::Everywhere);
const DEMO: (&str, Scope) = ("Demo", Scope::Demo);
const SESSION: (&str, Scope) = ("Session", Scope::Prompt);

/// The commands, in the order in which `help` lists them.
pub static COMMANDS: &[Spec] = &[
    Spec::new(FEED, "tweet", "TEXT", "Post to the shared feed").explained(
        "TEXT is the rest of the line as typed, up to 10,000 characters. Without a majority the \
         tweet is queued on this node's disk, and commits when one is back.",
        &["tweet hello from the other side"],
    ),
    Spec::new(FEED, "view", "[N] [before INDEX]", "Show your timeline, newest first").explained(
        "Shows the N newest tweets that no block or mute hides from you. Without a majority it \
         shows this node's own copy, and says that it may be stale. `view log` is `log`.",
        &["view", "view 5", "view 20 before 140"],
    ),
    Spec::new(FEED, "reply", "INDEX TEXT", "Answer a tweet")
        .explained("Its author finds the reply in their inbox.", &["reply 12 count me in"]),
    Spec::new(FEED, "thread", "INDEX", "Show a tweet with its replies")
        .explained("INDEX is any tweet of the thread.", &["thread 12"]),
    Spec::new(FEED, "delete", "INDEX", "Delete a tweet of yours").explained(
        "No node shows its text again. Earlier backups keep it, and it lingers on the nodes' \
         disks until they reuse the space.",
        &["delete 12"],
    ),
    Spec::new(FEED, "search", "WORDS", "Find tweets, newest first").explained(
        "Shows the tweets of your timeline that have all of these whole words, in any order and \
         any letter case.",
        &["search lunch friday", "search lunch before:140"],
    ),
    Spec::new(FEED, "inbox", "[N] [before INDEX]", "Show what concerns you").explained(
        "Lists mentions of you as @NAME, replies to you, invitations, and the fate of the writes \
         that this node had to queue for you. A dot marks what is unread.",
        &[],
    ),
    Spec::new(FEED, "read", "", "Mark everything as read")
        .explained("From then on, `view` and `inbox` put a dot before whatever is newer.", &[]),
    Spec::new(FEED, "block", "USER", "Hide your tweets from USER")
        .explained("Your old tweets are hidden too, from `view` but not `log`.", &["block bob"]),
    Spec::new(FEED, "unblock", "USER", "Undo a block").explained("", &["unblock bob"]),
    Spec::new(FEED, "mute", "USER", "Hide USER's tweets from you")
        .explained("Old tweets are hidden too. You may mute yourself.", &["mute bob"]),
    Spec::new(FEED, "unmute", "USER", "Undo a mute").explained("", &["unmute bob"]),
    Spec::new(FEED, "blocklist", "", "List everybody's blocks and mutes"),
    Spec::new(PEOPLE, "person", "add|remove|link|tokens|revoke NAME", "Manage a person").explained(
        "A person is a user who is not a node. `add` prints a link that signs them in, and `link` \
         makes one for another device. `tokens` lists their devices, and `revoke` signs one out. \
         `remove` signs out all of them, and keeps what they wrote.",
        &[
            "person add dave",
            "person link dave phone",
            "person tokens dave",
            "person revoke dave 12",
            "person remove dave",
        ],
    ),
    Spec::new(PEOPLE, "people", "", "List the people"),
    Spec::new(PEOPLE, "whoami", "", "Show whom you act as"),
    Spec::new(CALENDAR, "schedule", "NAME DAY START END [USER,USER]", "Book an appointment")
        .explained(
            "You always take part, and nobody can be in two appointments at once. DAY is today, \
             tomorrow, a weekday or a date. END is a time or a length, and may have a day of its \
             own. Times are in your own zone unless you name another. In place of the times, \
             `all day` books whole days. A series adds `every week`, `every mon and thu` or the \
             like, and then `until DAY` or `10 times`. Last may come `free`, `private`, `place \
             TEXT` and `notes TEXT`. The reply shows what was understood.",
            &[
                "schedule standup 2027-01-12 09:00 09:30 bob,carol",
                "schedule \"Design review\" fri 4pm 5:30pm bob",
                "schedule lunch with Sam next fri 12-1pm",
                "schedule call tomorrow 3pm Europe/Berlin for 45min with bob and carol",
                "schedule release 12 Jan 2027 22:00 wed 02:00",
                "schedule retro every other fri 3-4pm 6 times with bob place Room 4",
                "schedule holiday 2 Aug to 13 Aug all day private",
            ],
        ),
    Spec::new(CALENDAR, "cancel", "NAME|ID [on DAY]", "Cancel an appointment of yours").explained(
        "Any participant may cancel. If the name fits several, they are listed with their ids. \
         A number that is one appointment's id and another's name needs a # to be the id. Of a \
         series, `on DAY` cancels one occurrence, and `from DAY on` the later ones too.",
        &["cancel standup", "cancel 12", "cancel retro on next fri"],
    ),
    Spec::new(CALENDAR, "uncancel", "ID", "Undo a cancellation")
        .explained("Everybody must still be free.", &["uncancel 12"]),
    Spec::new(CALENDAR, "move", "NAME|ID [on DAY] to WHEN", "Move an appointment").explained(
        "WHEN is as for `schedule`. The day, the start and the length stay unless you name them. \
         For a series, say which occurrences: `on DAY`, `from DAY on` or `all`.",
        &["move lunch to 1pm", "move retro on fri to thu 2-3pm", "move standup all to 09:15"],
    ),
    Spec::new(CALENDAR, "edit", "NAME|ID [on DAY] CHANGES", "Change an appointment").explained(
        "CHANGES are any of `every ...` or `once`, `free` or `busy`, `private` or `public`, `with \
         USER,USER` or `alone`, and then `name TEXT`, `place TEXT` and `notes TEXT`. They hold for \
         a whole series unless you add `on DAY` or `from DAY on`.",
        &["edit retro place Room 5", "edit 12 with bob,carol name Design review"],
    ),
    Spec::new(CALENDAR, "accept", "NAME|ID [on DAY]", "Accept an invitation")
        .explained("An invitation holds your time until you decline it.", &["accept retro"]),
    Spec::new(CALENDAR, "decline", "NAME|ID [on DAY]", "Decline an invitation")
        .explained("It goes ahead for the others.", &["decline 12", "decline retro on fri"]),
    Spec::new(CALENDAR, "free", "USER,USER DAY [LENGTH]", "Find a time that suits all").explained(
        "Lists the stretches in which you and those users are all free for LENGTH, or for half \
         an hour. In place of DAY, give `next week`, a range of days, or a day with its hours.",
        &["free bob,carol tomorrow 1h", "free bob fri 9am-5pm 45min"],
    ),
    Spec::new(CALENDAR, "import", "FILE [ZONE]", "Import an iCalendar file").explained(
        "Adds the events of an .ics file to your calendar, and names all that it skips or has \
         to assume. A second import of a file changes nothing. Times that name no zone are read \
         in the file's own, or else in ZONE or yours.",
        &["import work.ics"],
    ),
    Spec::new(CALENDAR, "calendar", "[USER|all] [from DAY] [to DAY]", "List appointments")
        .explained(
            "Lists everybody's unless you name a user. In place of a range, give one day, `this \
             week`, `next month` or `jan 2027`. Times are shown in your own zone.",
            &[
                "calendar",
                "calendar today",
                "calendar bob next week",
                "calendar all from today to fri",
            ],
        ),
    Spec::new(CALENDAR, "myview", "[from DAY] [to DAY]", "List your own appointments")
        .explained("", &["myview", "myview from today"]),
    Spec::new(CLUSTER, "servers", "", "Show the nodes and who leads").explained(
        "Shows each node's address, round trip and lag in slots, and what this node has applied, \
         has queued and waits for. It needs no majority.",
        &[],
    ),
    Spec::new(CLUSTER, "log", "[FROM|last] [N]", "Show the history, oldest first").explained(
        "Shows N events from the index FROM on, or the last N, each with its slot and the node \
         that proposed it. Every node has the same log.",
        &["log", "log 100 20", "log last 5"],
    ),
    Spec::new(
        CLUSTER,
        "member",
        "ACTION NAME [HOST PORTS [observer]]",
        "Change who the members are",
    )
    .explained(
        "`add` makes a seat, which votes once its node has caught up, unless it is an observer's. \
             `move` gives a member a new address. `remove`, `promote` (to voter) and `demote` (to \
             observer) take only the name. PORTS are those of the proposer, the acceptor and the \
             learner, or the first of three in a row.",
        &[
            "member add dave 127.0.0.1 7401,7402,7403",
            "member move dave 127.0.0.1 7501",
            "member remove dave",
            "member add erin 127.0.0.1 7601 observer",
            "member promote erin",
            "member demote erin",
        ],
    ),
    Spec::new(CLUSTER, "lead", "", "Make this node the leader"),
    Spec::new(("Cluster", Scope::Prompt), "reset", "[--force]", "Stop this node and clear its log")
        .explained(
            "Started again, the node fetches the history from the others. It is refused if they \
             could not carry on without it. `--force` overrides that, and makes the node forget \
             its cluster too.",
            &[],
        ),
    Spec::new(LAB, "acceptor", "[SLOT]", "Show this node's promise and votes").explained(
        "The promise is what textbooks call maxPrepare, and a vote's ballot and value are accNum \
         and accVal. Votes in chosen slots are no longer needed, so only the last 16 are shown.",
        &["acceptor", "acceptor 3"],
    ),
    Spec::new(LAB, "stats", "[reset]", "Count this node's messages by type")
        .explained("`stats reset` counts from zero again.", &["stats", "stats reset"]),
    Spec::new(LAB, "drop", "[ROLE COUNT|PERCENT% [from NAME]]", "Lose incoming messages")
        .explained(
            "ROLE is proposer, acceptor, learner or all. A count discards the next so many \
             protocol messages, and spares heartbeats. A percentage discards everything with \
             that chance. 0 cancels one rule, `drop off` all of them, and `drop` lists them.",
            &["drop acceptor 3", "drop learner 25%", "drop all 100% from bob", "drop off"],
        ),
    Spec::new(LAB, "delay", "[TIME [JITTER] [from NAME]]", "Hold incoming messages back")
        .explained(
            "0 cancels one rule, `delay off` all of them, and `delay` lists them.",
            &["delay 80ms", "delay 80ms 20ms from bob", "delay off"],
        ),
    Spec::new(LAB, "limit", "[RATE [from NAME]]", "Narrow the link into this node").explained(
        "Messages wait their turn, and those that would wait more than 100 ms are lost. 0 cancels \
         one rule, `limit off` all of them, and `limit` lists them.",
        &["limit 20Mbit/s", "limit 500kbit/s from bob", "limit off"],
    ),
    Spec::new(LAB, "trace", "on|off", "Show each message as it travels").explained(
        "Prints a line for every message that is sent, received, dropped or retried, except \
         heartbeats. The demo shows those of every node.",
        &["trace on"],
    ),
    Spec::new(DEMO, "as", "NAME", "Type at another node").explained("", &["as bob"]),
    Spec::new(DEMO, "crash", "NAME", "Stop a node without warning").explained("", &["crash bob"]),
    Spec::new(DEMO, "start", "NAME", "Start a node again").explained("", &["start bob"]),
    Spec::new(SESSION, "more", "", "Show the next page of a list"),
    Spec::new(SESSION, "help", "[COMMAND]", "List the commands, or explain one")
        .explained("", &["help schedule"]),
    Spec::new(SESSION, "commands", "", "List the commands' names"),
    Spec::new(SESSION, "exit", "", "Leave, as do quit and Ctrl-D"),
];
