import { createCipheriv, createDecipheriv, hkdfSync, randomBytes } from 'node:crypto';

const IV_BYTES = 12;
const TAG_BYTES = 16;

const boxKey = (key: Buffer): Buffer => Buffer.from(hkdfSync('sha256', key, '', 'vmgate box', 32));

/** AES-256-GCM, as hex: nonce, tag, ciphertext. */
export function closeBox(key: Buffer, text: string): string {
  const iv = randomBytes(IV_BYTES);
  const cipher = createCipheriv('aes-256-gcm', boxKey(key), iv);
  const body = Buffer.concat([cipher.update(text, 'utf8'), cipher.final()]);
  return Buffer.concat([iv, cipher.getAuthTag(), body]).toString('hex');
}

/** Null when the key is wrong or the box is damaged. */
export function openBox(key: Buffer, box: string): string | null {
  const bytes = Buffer.from(box, 'hex');
  try {
    const decipher = createDecipheriv('aes-256-gcm', boxKey(key), bytes.subarray(0, IV_BYTES), {
      authTagLength: TAG_BYTES,
    });
    decipher.setAuthTag(bytes.subarray(IV_BYTES, IV_BYTES + TAG_BYTES));
    return Buffer.concat([decipher.update(bytes.subarray(IV_BYTES + TAG_BYTES)), decipher.final()]).toString('utf8');
  } catch {
    return null;
  }
}
