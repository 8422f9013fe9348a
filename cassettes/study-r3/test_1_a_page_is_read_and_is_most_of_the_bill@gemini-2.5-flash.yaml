urlcontext:
  format: 1
  origin: reconstructed
  date: '2026-03-07'
  sdk: google-genai-sdk/3.12.0
  test: test_url_context.py::test_1_a_page_is_read_and_is_most_of_the_bill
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
                "text": "Read each URL below, and say in one sentence what it holds.\nhttps://ai.google.dev/gemini-api/docs/url-context"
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
      code: 200
      message: OK
    headers:
      content-type:
      - application/json
    body:
      string: |
        {
          "candidates": [
            {
              "content": {
                "role": "model",
                "parts": [
                  {
                    "text": ""
                  }
                ]
              },
              "finishReason": "STOP",
              "urlContextMetadata": {
                "urlMetadata": [
                  {
                    "urlRetrievalStatus": "URL_RETRIEVAL_STATUS_SUCCESS",
                    "retrievedUrl": "https://ai.google.dev/gemini-api/docs/url-context"
                  }
                ]
              }
            }
          ],
          "usageMetadata": {
            "promptTokenCount": 35,
            "candidatesTokenCount": 60,
            "toolUsePromptTokenCount": 3128,
            "thoughtsTokenCount": 31,
            "totalTokenCount": 3254
          },
          "modelVersion": "gemini-2.5-flash"
        }
version: 1
