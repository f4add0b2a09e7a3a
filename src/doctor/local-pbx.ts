/** What ARI cannot show, and so can be seen only on Asterisk's own machine. */
import { realpathSync } from 'node:fs';
import type { Probe } from '../ari/inspection.js';
import { type Site, survey } from '../pbx/compare/site.js';
import { foldersOf, socketConsole } from '../pbx/console.js';

/** Resolves to the cause if the Asterisk that `probe` is on cannot be looked at from here. */
export async function lookAtPbx(probe: Probe): Promise<Site | Error> {
  try {
    const asterisk = socketConsole(await probe.evaluate('ASTRUNDIR'));
    if (!(await asterisk('core show channels concise')).includes(await probe.evaluate('UNIQUEID')))
      throw new Error('the Asterisk on this machine is another');
    return await survey(asterisk, realpathSync((await foldersOf(asterisk)).config));
  } catch (error) {
    return error as Error;
  }
}
