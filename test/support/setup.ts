import { getPriority, setPriority } from 'node:os';
import { afterAll, expect } from 'vitest';
import { removeScratch } from './command.js';

/** Speech needs steady audio and a recogniser that is not starved, and many calls at once must meet the stores' deadline. */
const NEEDS_THE_CPU = /\/test\/(speech\/|calls\/at-once|faults\/cluster)/;

if (!NEEDS_THE_CPU.test(expect.getState().testPath)) setPriority(Math.min(getPriority() + 8, 19));

afterAll(removeScratch);
