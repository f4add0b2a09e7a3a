#!/usr/bin/env node
// Hashing runs on libuv's threads, whose number is fixed at their first use. Loading an ES module is such a use.
import os = require('node:os');

process.env.UV_THREADPOOL_SIZE ??= String(Math.max(2, os.availableParallelism()));
void import('./main.js');
