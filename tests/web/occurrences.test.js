// Series, as the node and Python's recurring-ical-events expand them.

import assert from "node:assert/strict";
import { execFile } from "node:child_process";
import { randomInt } from "node:crypto";
import { readdirSync } from "node:fs";
import { test } from "node:test";
import { fileURLToPath } from "node:url";
import { promisify } from "node:util";

import { startCluster } from "./cluster.js";

const beside = (/** @type {string} */ name) => fileURLToPath(new URL(name, import.meta.url));

test("occurrences agree with recurring-ical-events, as imported and as exported again", async (t) => {
  const [node] = await startCluster(t, ["alice"]);
  const samples = readdirSync(beside("../fixtures/calendars")).map((name) =>
    beside(`../fixtures/calendars/${name}`),
  );
  const seed = process.env.SEED ?? String(randomInt(2 ** 31));
  t.diagnostic(`SEED=${seed}`);
  const script = [beside("compare_occurrences.py"), node.url, seed, "100", ...samples];
  const env = { ...process.env, SYNOD_TOKEN: node.token };
  const { stdout } = await promisify(execFile)("python3", script, { env });
  assert.ok(Number(stdout) > 1000, `only ${stdout} occurrences were compared`);
});
