import { TASKS } from '../../admin/tasks.js';
import { type JsonOption, print } from '../output.js';
import { COMMAND_LINE, withDatabase } from '../stores.js';

const DONE = {
  'inactive-users': 'Users marked inactive',
  reminders: 'Reminders queued',
  'trim-audit': 'Audit events removed',
} as const;

export async function run(task: keyof typeof TASKS, options: JsonOption): Promise<void> {
  const count = await withDatabase((database) => database.transaction(COMMAND_LINE, TASKS[task]));
  print(options, { task, count }, () => `${DONE[task]}: ${count}`);
}
