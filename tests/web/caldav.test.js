// CalDAV, used by two clients that know nothing of synod: Python's caldav, and vdirsyncer.

import assert from "node:assert/strict";
import { execFile } from "node:child_process";
import { mkdirSync, readFileSync, readdirSync, rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { test } from "node:test";
import { fileURLToPath } from "node:url";
import { promisify } from "node:util";

import { startCluster } from "./cluster.js";

/** @import { Node } from "./cluster.js" */

const env = { ...process.env, no_proxy: "*", PYTHONDONTWRITEBYTECODE: "1" };
const run = (/** @type {string} */ program, /** @type {string[]} */ ...words) =>
  promisify(execFile)(program, words, { env });

/**
 * @param {Node} node
 * @returns {Promise<string[]>}
 */
async function names(node) {
  const { appointments } = await node.call("GET", "/v1/appointments");
  return appointments.map((/** @type {{name: string}} */ { name }) => name);
}

test("Python's caldav goes on at another node with its ETags and its sync token", async (t) => {
  const [alice, bob, carol] = await startCluster(t, ["alice", "bob", "carol"]);
  const { token } = await alice.call("POST", "/v1/people", { name: "dana" });
  const script = fileURLToPath(new URL("use_caldav.py", import.meta.url));
  const { stdout } = await run("python3", script, "begin", alice.url, "dana", token);
  await alice.kill();
  await run("python3", script, "finish", bob.url, "dana", token, stdout);
  assert.deepEqual(await names(carol), ["Choir", "Supper", "Choir", "Choir"]);
});

test("vdirsyncer loses and doubles nothing when its node dies during an upload", async (t) => {
  const [alice, bob, carol] = await startCluster(t, ["alice", "bob", "carol"]);
  const { token } = await alice.call("POST", "/v1/people", { name: "dana" });
  const [config, files] = ["config", "files/dana"].map((name) => join(alice.directory, name));
  const useNode = (/** @type {Node} */ node) => {
    const sections = {
      general: { status_path: join(alice.directory, "status") },
      "pair both": { a: "here", b: "there", collections: ["dana"] },
      "storage here": { type: "filesystem", path: join(files, ".."), fileext: ".ics" },
      "storage there": { type: "caldav", url: `${node.url}/`, username: "dana", password: token },
    };
    const lines = Object.entries(sections).flatMap(([name, settings]) => [
      `[${name}]`,
      ...Object.entries(settings).map(([key, value]) => `${key} = ${JSON.stringify(value)}`),
    ]);
    writeFileSync(config, lines.join("\n"));
    return vdirsyncer("discover");
  };
  const vdirsyncer = (/** @type {string} */ command) => run("vdirsyncer", "-c", config, command);
  const write = (/** @type {number} */ number, /** @type {string} */ name) => {
    const day = new Date(Date.UTC(2027, 0, 1 + number))
      .toISOString()
      .slice(0, 10)
      .replaceAll("-", "");
    const event = `UID:${number}@test\nDTSTAMP:20270101T000000Z\nDTSTART:${day}T090000Z\nDURATION:PT1H\nSUMMARY:${name}`;
    const text = `BEGIN:VCALENDAR\nVERSION:2.0\nPRODID:-//test//EN\nBEGIN:VEVENT\n${event}\nEND:VEVENT\nEND:VCALENDAR\n`;
    writeFileSync(join(files, `${number}.ics`), text.replaceAll("\n", "\r\n"));
  };

  mkdirSync(files, { recursive: true });
  const expected = Array.from({ length: 60 }, (_, number) => `Event ${number}`);
  expected.forEach((name, number) => write(number, name));
  await useNode(alice);
  // The event stream tells of the first upload at once, while the others are still to come.
  const events = await fetch(`${alice.url}/v1/events`, {
    headers: { authorization: `Bearer ${token}` },
  });
  const interrupted = assert.rejects(vdirsyncer("sync"));
  for await (const chunk of /** @type {any} */ (events.body))
    if (Buffer.from(chunk).includes("Event")) break;
  await alice.kill();
  await interrupted;
  t.diagnostic(`${(await names(bob)).length} of ${expected.length} were stored before the kill`);

  await useNode(bob);
  await vdirsyncer("sync");
  assert.deepEqual(await names(carol), expected);

  // Now changes go both ways at once.
  write(0, "Changed here");
  rmSync(join(files, "1.ics"));
  const [, , third, fourth] = (await carol.call("GET", "/v1/appointments")).appointments;
  await carol.call("PATCH", `/v1/appointments/${third.id}`, { name: "Changed there" }, token);
  await carol.call("DELETE", `/v1/appointments/${fourth.id}`, undefined, token);
  await vdirsyncer("sync");
  expected.splice(0, 4, "Changed here", "Changed there");
  assert.deepEqual(await names(carol), expected);
  const onDisk = readdirSync(files).map(
    (name) => readFileSync(join(files, name), "utf8").match(/SUMMARY:(.*)/)?.[1],
  );
  assert.deepEqual(onDisk.sort(), expected.sort());
  assert.doesNotMatch((await vdirsyncer("sync")).stderr, /Copying|Deleting/);
});
