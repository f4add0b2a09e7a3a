import { fetchSpeechFiles, speechFolder } from '../../speech/files.js';

export async function fetchFiles(): Promise<void> {
  await fetchSpeechFiles(true, { progress: console.error });
  console.log(`The recogniser is in ${speechFolder()}`);
}
