import { getPriority, setPriority } from 'node:os';
import { afterAll, expect } from 'vitest';
import { removeScratch } from './command.js';

// The recogniser gives way to all other work, by design. So that the files beside it do not starve it, they give way further.
if (!expect.getState().testPath.includes('/test/speech/')) setPriority(Math.min(getPriority() + 10, 19));

afterAll(removeScratch);
