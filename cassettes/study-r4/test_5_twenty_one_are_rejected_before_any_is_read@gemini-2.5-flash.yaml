urlcontext:
  format: 1
  origin: reconstructed
  date: '2026-03-07'
  sdk: google-genai-sdk/3.12.0
  test: test_url_context.py::test_5_twenty_one_are_rejected_before_any_is_read
  model: gemini-2.5-flash
interactions:
- request:
    method: POST
    uri: https://generativelanguage.googleapis.com/v1/models/gemini-2.5-flash:generateContent
    headers:
      content-type:
      - application/json
    body: |
      {
        "contents": [
          {
            "parts": [
              {
                "text": "Read each URL below, and say in one sentence what it holds.\nhttps://ai.google.dev/gemini-api/docs/url-context\nhttps://ai.google.dev/gemini-api/docs/google-search\nhttps://ai.google.dev/gemini-api/docs/function-calling\nhttps://ai.google.dev/gemini-api/docs/code-execution\nhttps://ai.google.dev/gemini-api/docs/long-context\nhttps://ai.google.dev/gemini-api/docs/text-generation\nhttps://ai.google.dev/gemini-api/docs/image-understanding\nhttps://ai.google.dev/gemini-api/docs/audio\nhttps://ai.google.dev/gemini-api/docs/video-understanding\nhttps://ai.google.dev/gemini-api/docs/document-processing\nhttps://ai.google.dev/gemini-api/docs/structured-output\nhttps://ai.google.dev/gemini-api/docs/thinking\nhttps://ai.google.dev/gemini-api/docs/embeddings\nhttps://ai.google.dev/gemini-api/docs/caching\nhttps://ai.google.dev/gemini-api/docs/files\nhttps://ai.google.dev/gemini-api/docs/tokens\nhttps://ai.google.dev/gemini-api/docs/safety-settings\nhttps://ai.google.dev/gemini-api/docs/rate-limits\nhttps://ai.google.dev/gemini-api/docs/pricing\nhttps://ai.google.dev/gemini-api/docs/models\nhttps://ai.google.dev/gemini-api/docs/quickstart"
              }
            ],
            "role": "user"
          }
        ],
        "tools": [
          {
            "urlContext": {}
          }
        ],
        "generationConfig": {}
      }
  response:
    status:
      code: 400
      message: Bad Request
    headers:
      content-type:
      - application/json
    body:
      string: |
        {
          "error": {
            "code": 400,
            "message": "Number of urls to lookup exceeds the limit (21 > 20). Please reduce the number of urls in the request.",
            "status": "INVALID_ARGUMENT"
          }
        }
version: 1
