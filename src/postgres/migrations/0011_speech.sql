-- Users who may say their PIN.

ALTER TABLE vmgate.user_templates ADD voice_recognition boolean NOT NULL DEFAULT false;
COMMENT ON COLUMN vmgate.user_templates.voice_recognition IS 'New users may say their PIN on the phone.';

ALTER TABLE vmgate.users ADD voice_recognition boolean NOT NULL DEFAULT false;
ALTER TABLE vmgate.users ALTER voice_recognition DROP DEFAULT;
COMMENT ON COLUMN vmgate.users.voice_recognition IS 'The user may say their PIN on the phone, if the server has a SPEECH_ENGINE.';

CREATE FUNCTION vmgate._inherit_voice_recognition() RETURNS trigger
LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
BEGIN
  NEW.voice_recognition := (SELECT voice_recognition FROM vmgate.user_templates WHERE name = NEW.template);
  RETURN NEW;
END $$;
-- Triggers fire in the order of their names, and "prepare" chooses the template.
CREATE TRIGGER prepare_voice_recognition BEFORE INSERT ON vmgate.users FOR EACH ROW WHEN (NEW.voice_recognition IS NULL)
EXECUTE FUNCTION vmgate._inherit_voice_recognition();
