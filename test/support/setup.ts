import { constants, setPriority } from 'node:os';
import { afterAll } from 'vitest';
import { removeScratch } from './command.js';

// The recogniser runs below its server, so the tests beside it would starve it. At the lowest priority, all are equal.
setPriority(constants.priority.PRIORITY_LOW);

afterAll(removeScratch);
