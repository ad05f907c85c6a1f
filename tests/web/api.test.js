// The API, judged by tools that know nothing of synod: schemathesis, and Python's icalendar.

import assert from "node:assert/strict";
import { execFile } from "node:child_process";
import { test } from "node:test";
import { fileURLToPath } from "node:url";
import { promisify } from "node:util";

import { startCluster } from "./cluster.js";

const run = promisify(execFile);
const beside = (/** @type {string} */ name) => fileURLToPath(new URL(name, import.meta.url));

/**
 * The events of a feed, as icalendar reads them.
 * @param {string} url
 * @returns {Promise<Record<"uid" | "summary" | "start" | "end" | "description", string>[]>}
 */
async function readFeed(url) {
  const response = await fetch(url);
  assert.equal(response.headers.get("content-type"), "text/calendar; charset=utf-8");
  const parsing = run("python3", [beside("read_feed.py")], { maxBuffer: 64 << 20 });
  parsing.child.stdin?.end(Buffer.from(await response.arrayBuffer()));
  return JSON.parse((await parsing).stdout);
}

test("icalendar reads back from the feed what was booked", async (t) => {
  const nodes = await startCluster(t, ["alice", "bob"]);
  const [atAlice, atBob] = await Promise.all(
    nodes.map(
      async (node) =>
        `${node.url}/v1/calendar.ics?token=${(await node.call("GET", "/v1/calendar-token")).token}`,
    ),
  );
  assert.deepEqual(await readFeed(atAlice), []);

  const names = ["plain", 'a;b,c\\d: "e"', "会議🎉é".repeat(45), "two\nEND:VEVENT"];
  for (const [day, name] of names.entries()) {
    const [start, end] = ["09:00", "09:30"].map((time) => `2027-01-1${day}T${time}:00+01:00`);
    await nodes[0].call("POST", "/v1/appointments", {
      name,
      start,
      end,
      participants: day === 0 ? ["bob"] : [],
    });
  }
  const events = await readFeed(atAlice);
  assert.deepEqual(
    events.map((event) => event.summary),
    names,
  );
  assert.equal(new Set(events.map((event) => event.uid)).size, names.length);
  assert.deepEqual(events[0], {
    uid: events[0].uid,
    summary: "plain",
    start: "2027-01-10T08:00:00+00:00",
    end: "2027-01-10T08:30:00+00:00",
    description: "With alice, bob. Booked by alice.",
  });
  assert.deepEqual(await readFeed(`${atBob}&user=bob`), events.slice(0, 1));

  await nodes[1].call("DELETE", "/v1/appointments/1");
  assert.deepEqual(await readFeed(atBob), events.slice(1));
});

test("schemathesis finds no server error, and no reply that /openapi.json does not describe", async (t) => {
  const [node] = await startCluster(t, ["alice"]);
  // Three never end, one stops the node, and two would have it send to made-up addresses.
  const leftOut = ["events", "notices", "trace", "reset", "add_member", "move_member"];
  const flags = [
    ["--header", `Authorization: Bearer ${node.token}`],
    // The schema alone cannot foretell a status: it has no way to say that an end comes after its
    // start, and a batch answers 200 even if it refuses a line.
    ["--exclude-checks", "positive_data_acceptance,negative_data_rejection"],
    ["--phases", "coverage,fuzzing"],
    ["--max-examples", "20"],
    ["--seed", "1"],
    ["--max-redirects", "0"],
    ["--suppress-health-check", "all"],
    ["--generation-with-security-parameters", "false"],
    ...leftOut.map((operation) => ["--exclude-operation-id", operation]),
  ];
  const env = {
    ...process.env,
    SCHEMATHESIS_HOOKS: beside("hooks.py"),
    PYTHONDONTWRITEBYTECODE: "1",
    no_proxy: "*",
  };
  const { stdout } = await run(
    "schemathesis",
    ["run", `${node.url}/openapi.json`, ...flags.flat()],
    { cwd: node.directory, env },
  ).catch((error) => assert.fail(`${error.stdout}${error.stderr}`));
  t.diagnostic(stdout.match(/\d+ generated.*/)?.[0] ?? assert.fail(stdout));
  assert.ok((await node.call("GET", "/v1/servers")).applied > 0, "no generated write was applied");
});
