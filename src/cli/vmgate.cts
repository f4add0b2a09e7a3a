#!/usr/bin/env node
require('./check-node.cjs');

import os = require('node:os');
import bundle = require('./bundle.cjs');

// Hashing runs on libuv's threads, whose number is fixed at their first use.
process.env.UV_THREADPOOL_SIZE ??= String(Math.max(2, os.availableParallelism()));
// Later Nodes have this. Without it, pg loads all of `fetch` to learn where it is running.
if (!('navigator' in globalThis)) Object.assign(globalThis, { navigator: { userAgent: 'Node.js/20' } });
void bundle.run();
