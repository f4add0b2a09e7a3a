import { Session } from 'node:inspector/promises';

let session: Session | undefined;

/**
 * Hands back to the system what a comparison has used. V8 keeps it for as long as a process is idle, and of its
 * collections only the inspector's shrinks the heap. The session is within this process, and opens no port.
 */
export async function releaseMemory(): Promise<void> {
  if (!session) {
    session = new Session();
    session.connect();
  }
  await session.post('HeapProfiler.collectGarbage');
}
