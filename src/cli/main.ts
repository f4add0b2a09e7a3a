import { CommanderError } from 'commander';
import { buildProgram } from './program.js';

const FAILED = 1;
const MISUSED = 2;

// Whoever was reading, such as `head`, has seen enough.
process.stdout.on('error', () => {});

function fail(error: unknown): void {
  if (error instanceof CommanderError) {
    process.exitCode = error.exitCode === 0 ? 0 : MISUSED;
  } else if ((error as NodeJS.ErrnoException).code !== 'EPIPE') {
    console.error(`vmgate: ${(error as Error).message}`);
    process.exitCode = FAILED;
  }
}

buildProgram().parseAsync().catch(fail);
