import { readCallFiles } from '../pbx/compare/call-files.js';
import { remedyFor, type VmgateState } from '../pbx/compare/difference.js';
import { compareSettings } from '../pbx/compare/settings.js';
import { type Finding, fault, good } from './finding.js';
import type { LocalPbx } from './local-pbx.js';

export function checkSettings({ voicemail, folders, isFreePbx }: LocalPbx, vmgate: VmgateState): Finding[] {
  const differences = compareSettings({ voicemail, callFiles: readCallFiles(folders.spool), isFreePbx }, vmgate);
  if (differences.length === 0) return [good('voicemail', "vmgate keeps each of Asterisk's sign-in settings")];
  return differences.map((difference) =>
    fault(
      'voicemail',
      `${difference.where}: ${difference.what}`,
      `${difference.is === 'carried' ? 'Run "vmgate adopt". ' : ''}${remedyFor(difference)}`,
    ),
  );
}
