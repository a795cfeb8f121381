import { store } from "../api/clients";
import type { RecordingHeader } from "../gen/eegloc/v1/recording_pb";
import type { Recording } from "../gen/eegloc/v1/recordings_service_pb";
import { resumePlace } from "./resuming";
import { Study } from "./study";
import { restoreView, viewText } from "./view";

let followed: { recordingId: string; study: Study } | undefined;

/** The recording will open where the reader left its upload. */
export function handOver(recordingId: string, study: Study): void {
  followed = { recordingId, study };
}

export async function openStudy(recordingId: string, savedId: string, signal: AbortSignal) {
  const saved = savedId
    ? (await store.getSavedAnalysis({ savedAnalysisId: savedId }, { signal })).savedAnalysis
    : undefined;
  const request = { recordingId: saved?.recordingId ?? recordingId };
  const [{ recording, header }, { marks }] = await Promise.all([
    store.getRecording(request, { signal }),
    store.getMarks(request, { signal }),
  ]);
  const study = new Study(recording as Recording, header as RecordingHeader, false, marks, saved);
  if (followed?.recordingId === recordingId && !saved) carryOver(followed.study, study);
  else if (!saved) resumePlace(study);
  followed = undefined;
  return study;
}

function carryOver(from: Study, to: Study): void {
  const settings = from.choices.settings.peek();
  to.choices.settings.value = settings;
  to.marking.storeBad(settings.cleaning.badChannels);
  restoreView(to.view, viewText(from.view));
  to.view.pageStartS.value = from.paging.page.peek()[0];
}
