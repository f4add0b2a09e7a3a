import { afterAll, beforeEach } from 'vitest';
import { removeScratch } from './command.js';
import { forgetLogs, warningsSince } from './warnings.js';

beforeEach(({ onTestFailed }) => {
  const began = Date.now();
  onTestFailed(() => {
    for (const line of warningsSince(began).slice(0, 20)) console.error(line);
  });
});

afterAll(() => {
  forgetLogs();
  removeScratch();
});
